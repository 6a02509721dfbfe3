# A long or wide table. Whatever is null is found from the file.
defaults:
  - override /model@_global_.model: auto

kind: table
path: ??? # a file, a folder, a pattern or a list
stations: null # a table of names and coordinates
edges: null # an edge list by node name
adjacency: null # or an adjacency matrix
distances: null # true: their numbers are distances, and each station is joined to its nearest
variables: null
inputs: null # variables that are known ahead, such as a promotion
start: null
end: null
where: null # the rows to read, such as ['unit=PC']
layout: null # long, wide, transposed or per_station
header: null # false: the first row holds values
node_column: null
time_column: null
variable_column: null
coordinate_columns: null
step: null # such as 1h, 1D, B (business days) or month
aggregate: null # mean or sum, for several values within one step
absent: missing # or zero, if a station and time without a row had the value 0
timezone: null
dayfirst: null
time_format: null
missing: null # further spellings of a missing value
sentinels: true # treat likely sentinels such as -999 as missing
skip_unreadable: false
min_coverage: 0.0
keep_empty: null
encoding: null
separator: null
decimal: null
sheet: null
max_cells: 250_000_000
