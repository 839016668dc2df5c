# The demo's site. One file serves the localizer, `replay`, the radio simulator and the Gazebo plugin.
/**:
  ros__parameters:
    array:
      shape: circular
      count: 12
      spacing: 0.025                # half a wavelength at 5.9 GHz
      mount: [0.1, 0.0, 0.8, 0.0]   # x, y, z, yaw in the base frame

    # The stations are the world's station_* models. On a real site, list them in its place:
    #   stations:
    #     gate: {position: [0.6, 10.0, 4.0]}
    world: package://pml_localization/worlds/warehouse.sdf
    floor_plan: package://pml_localization/worlds/warehouse_map.yaml   # optional: the map that Nav2 uses
    search_area: [0.0, 36.0, 0.0, 24.0]

    simulation:
      carrier_frequency: 5.9e+9
      route: [18.0, 9.0, 18.0, 21.0, 33.0, 21.0, 33.0, 3.0, 3.0, 3.0, 3.0, 9.0]
