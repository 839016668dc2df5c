rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data: null
  duration:
    nanoseconds: 5000000000
  files:
  - duration:
      nanoseconds: 5000000000
    message_count: 40
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1000000000000
  message_count: 40
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1000000000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 11
    topic_metadata:
      name: /odom
      offered_qos_profiles: ''
      serialization_format: cdr
      type: nav_msgs/msg/Odometry
      type_description_hash: 
        RIHS01_3cc97dc7fb7502f8714462c526d369e35b603cfc34d946e3f2eda2766dfec6e0
  - message_count: 29
    topic_metadata:
      name: /snapshots
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pml_localization/msg/ArraySnapshot
      type_description_hash: 
        RIHS01_75296a17bee6a1d86a25043be10e3dccc26cbf57a828964b28cf9e40b3834118
  version: 8
