# Later entries win, so a choice of data or an experiment may change the values below.
defaults:
  - _self_
  - graph: auto
  - model: lds # a file of data changes it to auto
  - trainer: default
  - data: simulated
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}
overwrite: false # replace an earlier run in output_dir
seed: 0
penalty: tv # tv, laplacian or group_lasso; for model=lds

split: # a size is a number of steps, or a share of the observed transitions
  train: null # null: all that is left
  val: 0.15
  test: 0.15
  buffer: null # steps between periods; null: 2% of the series, at most 20

transform: # estimated on the training period
  center: node # node, global or none
  scale: true # one scale per variable
  log: false # sign(x) log(1 + |x|) first

forecast:
  steps: 7
  level: 0.9 # of the prediction intervals; several as [0.5,0.9]

regimes:
  replicates: null # of the block bootstrap; null: 100, fewer for a large model
  tolerance: 0.05 # neighbouring groups whose coefficients are this close form one regime

hydra: # the program claims output_dir itself, so Hydra must not write into it
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${output_dir}/.sweeps/${now:%Y-%m-%d_%H-%M-%S}
    subdir: .
  job:
    chdir: false
  help:
    app_name: tvlds-train
    header: |
      Fit a network of linear dynamical systems, test it, forecast and write a report.

        tvlds-train                                        a simulated network
        tvlds-train data=table data.path=pm10.csv data.stations=stations.csv output_dir=runs/pm10
        tvlds-train data=epa data.path=ad_viz_plotval_data.csv
        tvlds-train -m experiment=topology
    footer: |
      Add a choice to see its settings, as in: tvlds-train data=table --help
