# A KrakenSDR with its five antennas in a ring, and four beacons near 869 MHz. One file serves the driver, the
# localizer and the command line. Put in your own radius, mount and stations.
/**:
  ros__parameters:
    array:
      shape: circular
      count: 5
      radius: 0.13                  # neighbours are then 0.44 wavelengths apart
      clockwise: true               # as in KrakenRF's software: channel 0 on +x, channel 1 to its right, seen from above
      mount: [0.0, 0.0, 1.0, 0.0]   # x, y, z, yaw in the base frame

    sdr:
      source: heimdall
      address: "127.0.0.1:5000"

    # Tune Heimdall to 869.0 MHz: the beacons lie within its band, and clear of its centre. They are in the EU's
    # 869.7 to 870 MHz, which allows 5 mW with no limit on the duty cycle. Other regions have other bands.
    stations:
      north_east: {position: [30.0, 20.0, 3.0], frequency: 869.73e+6}
      north_west: {position: [0.0, 20.0, 3.0], frequency: 869.79e+6}
      south_west: {position: [0.0, 0.0, 3.0], frequency: 869.85e+6}
      south_east: {position: [30.0, 0.0, 3.0], frequency: 869.91e+6}
