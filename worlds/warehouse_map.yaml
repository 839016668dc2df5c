# warehouse.sdf as a lidar maps it, in nav2_map_server's format. The insides of racks and walls are unknown.
image: warehouse_map.png
mode: trinary
resolution: 0.1
origin: [-0.2, -0.2, 0.0]
negate: 0
occupied_thresh: 0.65
free_thresh: 0.196
