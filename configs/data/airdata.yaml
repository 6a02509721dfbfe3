# @package _global_
# The yearly AirData files of the US EPA. It takes every setting of a table.
defaults:
  - table@data
  - _self_

data:
  kind: airdata
  path: null # files or a folder; null: download the variables and years below
  variables: null # a five-digit parameter code, or a name such as pm10 or ozone
  years: null
  instrument: lowest # the primary one: lowest (POC), most_complete, or a POC number
  min_percent: 75 # of a day's scheduled observations
  events: drop # flagged days: drop, exclude (the flagged hours) or include
  folder: null # where downloads are kept; null: the user's cache directory
  url: https://aqs.epa.gov/aqsweb/airdata # null: never download
  archive: null # for a parameter that comes in a collection: SPEC, PM10SPEC, HAPS, VOCS or LEAD
