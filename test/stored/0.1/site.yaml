/**:
  ros__parameters:
    array:
      shape: circular
      count: 5
      radius: 0.147
      clockwise: true
      mount: [0.3, -0.1, 1.0, 0.5]
    stations:
      gate: {position: [9.0, 4.0, 2.0]}
      dock: {position: [-4.0, 6.0, 2.0]}
      7: {position: [2.0, -6.0, 2.0]}
    search_area: [-4, 4, -4, 4]
    estimator: pseudo_ml
    max_paths: 2
    odometry: {translation_noise: 0.03, rotation_noise: 0.005}
    initial_pose: {yaw: 0.0, yaw_stddev: 0.2}
    map_frame: map
    publish_tf: false
    sdr: {source: heimdall}
    simulation: {carrier_frequency: 868e6, phase_error: 1.0, burst_rate: 2.0, route: [0, 0, 5, 0]}
