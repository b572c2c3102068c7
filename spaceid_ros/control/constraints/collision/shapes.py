"""The URDF's `<collision>` elements, as convex shapes of Coal's. A mesh stands as its convex hull."""

import os
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import coal
import numpy as np
from scipy.spatial import ConvexHull

from spaceid_ros.errors import InputError
from spaceid_ros.model.robot import Robot
from spaceid_ros.model.spatial import Array, from_quaternion, from_rpy, transform
from spaceid_ros.model.xml import parse_xml

_LARGEST = 1e6  # m: no real shape comes near this


class Shape(NamedTuple):
    """A convex solid. It lies within `padding` of the hull of `corners`, which are in its own frame, in m."""

    link: str
    geometry: Any
    transform_to_link: Array
    corners: Array
    padding: float

    def reach_from(self, point: Array) -> float:
        """Return a bound on how far the shape extends from a point in its own frame."""
        return float(np.linalg.norm(self.corners - point, axis=1).max()) + self.padding


def read_shapes(robot: Robot, mesh_folders: Sequence[str] = ()) -> tuple[list[Shape], list[str]]:
    """Return the shapes of the robot's links, and a warning if some meshes had to be left out."""
    shapes = []
    missing = []
    for link in parse_xml(robot.urdf).findall("link") if robot.urdf else ():
        name = link.get("name", "").strip()
        for collision in link.findall("collision") if name in robot.links else ():
            solid = collision.find("geometry/*")
            if solid is None:
                raise InputError(f"A <collision> of link '{name}' has no <geometry>.")
            parts = _mesh(solid, name, mesh_folders) if solid.tag == "mesh" else _primitive(solid, name)
            if parts is None:
                missing.append(solid.get("filename", ""))
            else:
                geometry, corners, padding = parts
                shapes.append(Shape(name, geometry, _origin(collision, name), corners, padding))
    if not missing:
        return shapes, []
    files = ", ".join(dict.fromkeys(missing))
    return shapes, [f"No clearance is kept from meshes that cannot be read: {files}. See 'controller.mesh_folders'."]


def _numbers(element: Element, attribute: str, count: int, link: str, default: str = "") -> Array:
    text = element.get(attribute, "").strip() or default
    try:
        numbers = np.array([float(word) for word in text.split()])
    except ValueError:
        numbers = np.zeros(0)
    if len(numbers) != count or not (abs(numbers) < _LARGEST).all():
        wanted = "a finite number" if count == 1 else f"{count} finite numbers"
        raise InputError(f"In a <collision> of link '{link}', <{element.tag} {attribute}=\"{text}\"> must be {wanted}.")
    return numbers


def _lengths(element: Element, attribute: str, count: int, link: str) -> Array:
    lengths = _numbers(element, attribute, count, link)
    if (lengths < 0).any():
        raise InputError(f"In a <collision> of link '{link}', the {attribute} of a <{element.tag}> is negative.")
    return np.maximum(lengths, 1 / _LARGEST)


def _origin(collision: Element, link: str) -> Array:
    origin = collision.find("origin")
    if origin is None:
        return np.eye(4)
    if origin.get("quat_xyzw") is None:
        rotation = from_rpy(_numbers(origin, "rpy", 3, link, "0 0 0"))
    elif (quaternion := _numbers(origin, "quat_xyzw", 4, link)).any():
        rotation = from_quaternion(quaternion)
    else:
        raise InputError(f"In a <collision> of link '{link}', the origin's quaternion is zero.")
    return transform(rotation, _numbers(origin, "xyz", 3, link, "0 0 0"))


def _primitive(solid: Element, link: str) -> tuple[Any, Array, float]:
    if solid.tag == "box":
        sides = _lengths(solid, "size", 3, link)
        return coal.Box(*sides), np.array(list(product((-0.5, 0.5), repeat=3))) * sides, 0.0
    if solid.tag not in ("sphere", "cylinder", "capsule"):
        raise InputError(
            f"Link '{link}' has a <collision> of the shape <{solid.tag}>. "
            "Valid choices: box, cylinder, sphere, capsule, mesh."
        )
    radius = float(_lengths(solid, "radius", 1, link)[0])
    if solid.tag == "sphere":
        return coal.Sphere(radius), np.zeros((1, 3)), radius
    length = float(_lengths(solid, "length", 1, link)[0])
    kind = coal.Cylinder if solid.tag == "cylinder" else coal.Capsule
    return kind(radius, length), np.array([[0, 0, -length / 2], [0, 0, length / 2]]), radius


def _candidates(filename: str, folders: Sequence[str]) -> Iterator[Path]:
    """Yield the places where a mesh may be."""
    scheme, _, path = filename.rpartition("://")
    if scheme == "package":
        prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
        yield from (Path(prefix, "share", path) for prefix in prefixes)
    elif Path(path).is_absolute():
        yield Path(path)
    for folder in map(os.path.expanduser, folders):
        yield Path(folder, path)
        if scheme == "package":
            yield Path(folder, path.partition("/")[2])


def _mesh(solid: Element, link: str, folders: Sequence[str]) -> tuple[Any, Array, float] | None:
    scale = _numbers(solid, "scale", 3, link, "1 1 1")
    file = next(filter(os.path.isfile, _candidates(solid.get("filename", ""), folders)), None)
    if file is None:
        return None
    try:
        vertices = np.array(coal.MeshLoader().load(str(file)).vertices()) * scale
        corners = vertices[ConvexHull(vertices, qhull_options="QJ").vertices]
        faces = ConvexHull(corners, qhull_options="QJ").simplices
    except (ValueError, RuntimeError):  # Assimp cannot read the file, or Qhull finds no solid in it
        return None
    points = coal.StdVec_Vec3s()
    points.extend(list(corners))
    triangles = coal.StdVec_Triangle()
    triangles.extend([coal.Triangle(*face) for face in faces.tolist()])
    return coal.Convex(points, triangles), corners, 0.0
