"""Reads a mesh file's triangles as Gazebo places them. The libraries for it are optional."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core import limits
from ..core.geometry import Floats
from ..errors import ConfigError
from . import frames

_TRIMESH_TYPES = {".stl": "stl", ".stla": "stl", ".stlb": "stl", ".obj": "obj", ".glb": "glb", ".gltf": "gltf"}


class Unreadable(Exception):
    """A shape that the radio must do without. The message says why."""


def read_triangles(file: Path, submesh: str = "") -> Floats:
    """(n, corner, xyz) in metres: of the whole file, or of the part with the given name."""
    suffix = file.suffix.lower()
    if suffix != ".dae" and suffix not in _TRIMESH_TYPES:
        raise Unreadable(f"{suffix} meshes are not read")
    chosen: list[Floats] = [np.zeros((0, 3, 3))]
    count = 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about normals and textures
            for names, triangles in _collada_parts(file) if suffix == ".dae" else _trimesh_parts(file):
                count += len(triangles)
                if count > limits.MESH_TRIANGLES:
                    raise ConfigError(f"{file.name} has too many triangles: the limit is {limits.MESH_TRIANGLES:,}")
                if not submesh or submesh in names:
                    chosen.append(triangles)
    except ConfigError:
        raise
    except ModuleNotFoundError as error:
        package = "pycollada" if error.name == "collada" else error.name
        raise ConfigError(
            f"{file.name} needs the Python package {package}, which is not installed: run `pip install {package}`, "
            "or take the walls from floor_plan by giving simulation.wall_height"
        ) from None
    except Exception:  # the libraries raise all kinds for a broken file
        raise Unreadable(f"{file.name} cannot be read as a mesh") from None
    triangles = np.concatenate(chosen)
    triangles = triangles[np.isfinite(triangles).all(axis=(1, 2))]
    if not len(triangles):
        wanted = f"submesh {submesh}" if submesh else "triangles"
        raise Unreadable(f"{file.name} has no {wanted}")
    return triangles


def _collada_parts(file: Path) -> Iterator[tuple[set[str], Floats]]:
    """<unit> is applied and <up_axis> is not, as in Gazebo: Nav2's own meshes say Y_UP and have z up."""
    import collada

    with file.open("rb") as stream:
        document = collada.Collada(stream, ignore=[collada.common.DaeError])  # a missing texture does no harm

    def visit(node: Any, pose: Floats, names: set[str]) -> Iterator[tuple[set[str], Floats]]:
        if isinstance(node, collada.scene.GeometryNode):
            for primitive in node.geometry.primitives:
                faces = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
                if isinstance(faces, collada.triangleset.TriangleSet) and len(faces):
                    yield names, frames.transform(pose, faces.vertex[faces.vertex_index].astype(float))
        elif isinstance(node, collada.scene.Node):
            for child in node.children:
                yield from visit(child, pose @ node.matrix, names | {node.xmlnode.get("name"), node.id})

    unit = document.assetInfo.unitmeter or 1.0
    for node in document.scene.nodes:
        yield from visit(node, np.diag([unit, unit, unit, 1.0]), set())


def _trimesh_parts(file: Path) -> Iterator[tuple[set[str], Floats]]:
    import trimesh

    scene: Any = trimesh.load(
        str(file),
        file_type=_TRIMESH_TYPES[file.suffix.lower()],
        force="scene",
        process=False,
        skip_materials=True,
        split_objects=True,
        split_groups=True,
        group_material=False,
    )
    for node in scene.graph.nodes_geometry:
        pose, name = scene.graph[node]
        if isinstance(mesh := scene.geometry[name], trimesh.Trimesh):
            yield {node, name}, frames.transform(pose, np.asarray(mesh.triangles))
