# robot_localization's ekf_node as the map-frame filter, and the ekf_feeder in front of it. See docs/fusion.md.
# ekf.launch.py takes the frames from the site file, and turns the two diagonals below into the full matrices that
# Humble's filter needs. Lists of 15 run over
#   x, y, z,   roll, pitch, yaw,   vx, vy, vz,   vroll, vpitch, vyaw,   ax, ay, az
/**:
  ros__parameters:
    frequency: 30.0
    two_d_mode: true
    print_diagnostics: true  # without it the filter never counts its outputs, and reports a lasting error
    publish_tf: true  # map -> odom; the robot publishes odom -> base_link
    transform_time_offset: 0.3  # s; dated ahead, so that it can be looked up at the present time

    # After this many seconds without input the filter guesses ahead, which it must never do: map -> odom would pair
    # a guess of the present with the odometry of the past, and a filter that was stalled would guess before it reads.
    sensor_timeout: 1.0e+6

    # Poses carry their capture time, which may lie well in the past.
    smooth_lagged_data: true
    history_length: 5.0

    # Velocities only: the odometry's pose lies in another frame, and drifts.
    odom0: odom
    odom0_config: [false, false, false,   false, false, false,   true, true, false,   false, false, true,   false, false, false]
    odom0_queue_size: 500  # what piles up while the filter is starved: history_length at 100 Hz

    # Absolute, and with no rejection threshold, which would shut out the first pose and a relocalization.
    pose0: pml_pose_weighted
    pose0_config: [true, true, false,   false, false, true,   false, false, false,   false, false, false,   false, false, false]
    pose0_differential: false
    pose0_queue_size: 500

    # Only z, so it tells the filter nothing. The feeder sends these when the filter falls silent, and so makes it
    # cross a gap in the odometry in several steps.
    pose1: pml_gap_step
    pose1_config: [false, false, true,   false, false, false,   false, false, false,   false, false, false,   false, false, false]
    pose1_queue_size: 500

    # Odometry usually comes first. The filter must not take that to mean that the robot is at the origin.
    initial_estimate_covariance: [1.0e+14, 1.0e+14, 1.0e-6,   1.0e-6, 1.0e-6, 100.0,   1.0, 1.0, 1.0e-6,   1.0e-6, 1.0e-6, 1.0,   4.0, 4.0, 1.0e-6]

    # Variance gained in a second. x, y and yaw cover the odometry's drift; the feeder reads these three too.
    # A stalled filter loses its odometry, which it takes best-effort, and may cross the gap in one step. The noise
    # of vx and vy does not reach the position within a step, but the variance of ax and ay does: it settles at
    # (2 m/s²)², and so covers a stop or a turn that the filter did not see. The heading has no acceleration, and
    # relies on pose1: after a first step of 0.1 s, vyaw is uncertain by 0.6 rad/s.
    process_noise_covariance: [0.1, 0.1, 1.0e-6,   1.0e-6, 1.0e-6, 0.005,   4.0, 4.0, 1.0e-6,   1.0e-6, 1.0e-6, 4.0,   4.0, 4.0, 1.0e-6]
