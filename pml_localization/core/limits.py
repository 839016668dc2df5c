"""The most that the package takes. Input past a limit is refused by name."""

ELEMENTS = 256  # of an array
SAMPLES = 1 << 20  # for each element of a snapshot
SNAPSHOT_VALUES = 1 << 22  # elements times samples
PATHS = 128  # that are sought in a burst
STATIONS = 256
SEARCH_SIDE = 2000.0  # m
COORDINATE = 1e8  # m; UTM and Earth-centred maps fit
CARRIER = (1e6, 3e11)  # Hz
WAITING_SNAPSHOTS = 2000  # reduced snapshots that wait for odometry
FLOOR_PLAN_CELLS = 1 << 24  # about 200 m by 200 m at 5 cm
WORLD_BYTES = 32_000_000  # of SDF, with a file counted each time that it is included
MODELS = 10_000  # in a world
MESH_BYTES = 64_000_000  # of a world's collision meshes together
MESH_TRIANGLES = 1_000_000  # of one mesh
WALLS = 5000  # that a world or a floor plan gives the simulator
