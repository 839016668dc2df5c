# Written by `pml-localization calibrate`. Give it after the site's own file.
/**:
  ros__parameters:
    calibration:
      format_version: 1
      carrier_frequency: 868000000.0
      positions: [0.147, 0.0, 0.0, 0.0454255, -0.1398053, 0.0, -0.1189255, -0.0864044, 0.0, -0.1189255, 0.0864044,
        0.0, 0.0454255, 0.1398053, 0.0]
      phase: [0.0, 0.9381, 0.5827, -1.0627, -1.6231]
      gain: [1.0001, 0.9899, 1.0128, 1.0, 0.9828]
