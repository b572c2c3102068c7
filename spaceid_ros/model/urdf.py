"""URDF text to a `Robot`.

urdfdom refuses files that people do publish, and reports its reasons on standard error only; Pinocchio merges a
held target into the hand. So the tree is read here, and tested against urdfdom through Pinocchio.
"""

import math
from dataclasses import replace
from difflib import get_close_matches
from xml.etree.ElementTree import Element

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model import inertial
from spaceid_ros.model.inertial import PARAMETER_NAMES
from spaceid_ros.model.robot import Joint, Link, Robot
from spaceid_ros.model.spatial import Array, from_quaternion, from_rpy, transform
from spaceid_ros.model.xml import parse_xml

__all__ = ["MAX_LINKS", "parse_urdf", "parse_xml"]

MAX_LINKS = 1000  # which bounds the time and the memory that a wrong file can take
_MOVING = ("revolute", "continuous", "prismatic")
_FREE = ("floating", "planar")
_ATTRIBUTES = {
    "link": ("name", "type"),
    "inertial": (),
    "origin": ("xyz", "rpy", "quat_xyzw"),
    "mass": ("value",),
    "inertia": PARAMETER_NAMES[4:],
    "joint": ("name", "type", "dont_collapse"),
    "parent": ("link",),
    "child": ("link",),
    "axis": ("xyz",),
    "limit": ("lower", "upper", "effort", "velocity", "acceleration", "deceleration", "jerk"),
    "safety_controller": ("soft_lower_limit", "soft_upper_limit", "k_position", "k_velocity"),
    "mimic": ("joint", "multiplier", "offset"),
}
_CHILDREN = {
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("origin", "parent", "child", "axis", "limit", "safety_controller", "mimic"),
}
_LARGEST = 1e12  # in SI units: only a limit may be larger, where it stands for none


def parse_urdf(text: str, base_link: str = "") -> Robot:
    """Return the tree that floats with `base_link`.

    By default that is the link on a floating or planar joint, or else the root, or the child of a root called `world`.
    """
    root = parse_xml(text)
    if root.tag != "robot":
        raise InputError(f"The URDF's top element is <{root.tag}>, not <robot>.")
    elements = _by_name(root, "link")
    if not 0 < len(elements) <= MAX_LINKS:
        raise InputError(f"The URDF has {len(elements)} links; it needs between 1 and {MAX_LINKS}.")
    joint_to = _joints_by_child(root, elements)
    kind_of = {child: _kind(joint) for child, joint in joint_to.items()}
    parent_of = {child: _end(joint, "parent", elements) for child, joint in joint_to.items()}
    children: dict[str, list[str]] = {name: [] for name in elements}
    for child, parent in parent_of.items():
        children[parent].append(child)
    base_link = _base(base_link, children, kind_of)

    warnings: list[str] = []
    for element in (*elements.values(), *joint_to.values()):
        _warn_of_the_unknown(element, f"{element.tag} '{element.get('name')}'", warnings)
    _settle_quaternions(root, warnings)

    top = base_link
    transform_base_to_top = np.eye(4)
    while kind_of.get(top) == "fixed" and parent_of[top] != "world":
        transform_base_to_top = _origin(joint_to[top], top) @ transform_base_to_top
        top = parent_of[top]

    attached = {name: [child for child in below if kind_of[child] not in _FREE] for name, below in children.items()}
    links = {top: Link(top, None, np.linalg.inv(transform_base_to_top), None, _inertial(elements[top], warnings))}
    for name in _descendants(top, attached):
        joint = _joint(joint_to[name], warnings)
        links[name] = Link(
            name, parent_of[name], _origin(joint_to[name], name), joint, _inertial(elements[name], warnings)
        )
    if apart := [name for name in elements if name not in links and elements[name].find("inertial") is not None]:
        warnings.append(f"Links that do not float with '{base_link}' are left out: {', '.join(apart)}.")
    if empty := _moving_without_inertial(links, elements):
        warnings.append(f"Links that move and have no <inertial> are taken to weigh nothing: {', '.join(empty)}.")
    return Robot(root.get("name", ""), base_link, _mimics_resolved(links, warnings), tuple(warnings), text)


def _warn_of_the_unknown(element: Element, owner: str, warnings: list[str]) -> None:
    """Name all that is passed over in an element which bears on the mass or the kinematics."""

    def passed_over(what: str, name: str, known: tuple[str, ...]) -> None:
        hint = "".join(f" Did you mean '{nearest}'?" for nearest in get_close_matches(name, known, n=1))
        warnings.append(f"In {owner}, the {what} '{name}' of <{element.tag}> is not understood, and is ignored.{hint}")

    for name in element.attrib:
        if name not in _ATTRIBUTES[element.tag] and not name.startswith("xmlns"):
            passed_over("attribute", name, _ATTRIBUTES[element.tag])
    known = _CHILDREN.get(element.tag, ())
    for child in element:
        if child.tag in known and child is element.find(child.tag):
            _warn_of_the_unknown(child, owner, warnings)
        elif child.tag in known:
            warnings.append(f"In {owner}, <{element.tag}> has a second <{child.tag}>, which is ignored.")
        elif not _is_for_others(child.tag, element.tag):
            passed_over("element", child.tag, known)


def _is_for_others(tag: str, parent: str) -> bool:
    """Simulators put elements of their own in a link, so there only what looks like an inertial's is suspect."""
    if parent == "link":
        return not get_close_matches(tag.lower(), ("inertial", *_CHILDREN["inertial"]), n=1)
    return tag in ("dynamics", "calibration") or ":" in tag


def _settle_quaternions(root: Element, warnings: list[str]) -> None:
    """Leave each <origin> one orientation. URDF 1.0 has no `quat_xyzw`, so there `rpy` stands where both are given."""
    is_first_version = root.get("version", "1.0").strip() == "1.0"
    for element in (*root.findall("link"), *root.findall("joint")):
        owner = f"{element.tag} '{element.get('name')}'"
        for origin in element.findall("origin[@quat_xyzw]") + element.findall("inertial/origin[@quat_xyzw]"):
            if not is_first_version and "rpy" in origin.attrib:
                raise InputError(f"In {owner}, <origin> has both 'rpy' and 'quat_xyzw'. Give one of them.")
            if "rpy" in origin.attrib:
                del origin.attrib["quat_xyzw"]
                warnings.append(f"In {owner}, <origin> has both 'rpy' and 'quat_xyzw'; the second is ignored.")
            elif is_first_version:
                warnings.append(
                    f"In {owner}, 'quat_xyzw' is read. Other programs may ignore it without <robot version=\"1.1\">."
                )


def _moving_without_inertial(links: dict[str, Link], elements: dict[str, Element]) -> list[str]:
    """The links on a moving joint that have no <inertial>, and carry no link that has one."""
    carrying: set[str | None] = set()
    for name, link in reversed(links.items()):
        if name in carrying or elements[name].find("inertial") is not None:
            carrying |= {name, link.parent}
    return [name for name, link in links.items() if link.joint and name not in carrying]


def _kind(joint: Element) -> str:
    kind = joint.get("type", "").strip()
    if kind not in (*_MOVING, *_FREE, "fixed"):
        raise unknown(f"type of joint '{joint.get('name')}':", kind, (*_MOVING, *_FREE, "fixed"))
    return kind


def _by_name(root: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in root.findall(tag):
        name = element.get("name", "").strip()
        if not name or name in found:
            raise InputError(f"The URDF has two {tag}s called '{name}'." if name else f"A URDF {tag} has no name.")
        found[name] = element
    return found


def _end(joint: Element, which: str, links: dict[str, Element]) -> str:
    element = joint.find(which)
    name = "" if element is None else element.get("link", "").strip()
    if name not in links:
        raise unknown(f"{which} link of joint '{joint.get('name')}':", name, links)
    return name


def _joints_by_child(root: Element, links: dict[str, Element]) -> dict[str, Element]:
    joint_to: dict[str, Element] = {}
    for joint in _by_name(root, "joint").values():
        child = _end(joint, "child", links)
        if child in joint_to:
            raise InputError(f"Link '{child}' is the child of two joints; a URDF must be a tree.")
        joint_to[child] = joint
    return joint_to


def _descendants(top: str, children: dict[str, list[str]]) -> list[str]:
    """Depth first, in the file's order."""
    found = []
    waiting = children[top][::-1]
    while waiting:
        found.append(waiting.pop())
        waiting += children[found[-1]][::-1]
    return found


def _base(wanted: str, children: dict[str, list[str]], kind_of: dict[str, str]) -> str:
    roots = [name for name in children if name not in kind_of]
    if sum(1 + len(_descendants(root, children)) for root in roots) < len(children):
        raise InputError("The URDF's joints form a loop; it must be a tree.")
    if wanted:
        if wanted not in children:
            raise unknown("base_link", wanted, children)
        return wanted
    candidates = [base for root in roots for base in _floating_below(root, children, kind_of)]
    if len(candidates) != 1:
        raise InputError(f"The URDF has no single root. Set 'base_link' to one of: {', '.join(candidates or roots)}.")
    return candidates[0]


def _floating_below(root: str, children: dict[str, list[str]], kind_of: dict[str, str]) -> list[str]:
    """The links that could be the base. A root with no joint but free and fixed ones is a frame of the world."""
    fixed = {name: [child for child in below if kind_of[child] == "fixed"] for name, below in children.items()}
    loose = [
        child for name in (root, *_descendants(root, fixed)) for child in children[name] if kind_of[child] != "fixed"
    ]
    free = [name for name in loose if kind_of[name] in _FREE]
    if free and (free == loose or root == "world"):
        return free
    return children[root] if root == "world" and children[root] else [root]


def _numbers(element: Element | None, attribute: str, default: list[float], owner: str) -> Array:
    text = None if element is None else element.get(attribute)
    if element is None or text is None or not text.strip():
        return np.array(default)
    try:
        numbers = np.array([float(word) for word in text.split()])
    except ValueError:
        numbers = np.array([])
    if (
        len(numbers) != len(default)
        or np.isnan(numbers).any()
        or (element.tag not in ("limit", "safety_controller") and abs(numbers).max() > _LARGEST)
    ):
        count = "a finite number" if len(default) == 1 else f"{len(default)} finite numbers"
        raise InputError(f"In the URDF at '{owner}': <{element.tag} {attribute}=\"{text}\"> must be {count}.")
    return numbers


def _origin(element: Element, owner: str) -> Array:
    origin = element.find("origin")
    xyz = _numbers(origin, "xyz", [0.0] * 3, owner)
    if origin is None or "quat_xyzw" not in origin.attrib:
        return transform(from_rpy(_numbers(origin, "rpy", [0.0] * 3, owner)), xyz)
    xyzw = _numbers(origin, "quat_xyzw", [0.0, 0.0, 0.0, 1.0], owner)
    if not np.linalg.norm(xyzw) > 0:
        raise InputError(f"In the URDF at '{owner}': 'quat_xyzw' has length zero.")
    return transform(from_quaternion(xyzw), xyz)


def _inertial(link: Element, warnings: list[str]) -> Array:
    name = link.get("name", "")
    element = link.find("inertial")
    if element is None:
        return np.zeros(10)
    if element.find("mass[@value]") is None and len(element):
        raise InputError(f"The <inertial> of link '{name}' has no <mass value=…>.")
    mass = _numbers(element.find("mass"), "value", [0.0], name)[0]
    if mass < 0:
        raise InputError(f"Link '{name}' has a negative mass, {mass:g} kg.")
    terms = [_numbers(element.find("inertia"), key, [0.0], name)[0] for key in PARAMETER_NAMES[4:]]
    if mass > 0 and (missing := [key for key in ("ixx", "iyy", "izz") if element.find(f"inertia[@{key}]") is None]):
        warnings.append(f"The <inertial> of link '{name}' gives no {', '.join(missing)}, so 0 is taken.")
    values = np.array([mass, 0, 0, 0, *terms])
    if mass > 0 and not inertial.is_physical(values):
        moments = ", ".join(f"{moment:.4g}" for moment in np.linalg.eigvalsh(inertial.tensor(values[4:])))
        warnings.append(f"Link '{name}' has an impossible inertia: no body has the principal moments {moments}.")
    return inertial.moved(values, _origin(element, name))


def _joint(element: Element, warnings: list[str]) -> Joint | None:
    name = element.get("name", "").strip()
    kind = _kind(element)
    if kind == "fixed":
        return None
    axis = _numbers(element.find("axis"), "xyz", [1.0, 0.0, 0.0], name)
    if not np.linalg.norm(axis) > 0:
        raise InputError(f"Joint '{name}' has an axis of length zero.")
    limit = element.find("limit")
    mimic = element.find("mimic")
    if limit is None and kind != "continuous":
        warnings.append(f"Joint '{name}' has no <limit>; it is taken as unlimited.")
    lower, upper = (-math.inf, math.inf) if kind == "continuous" else _range(element, name)
    if lower >= upper:
        warnings.append(f"The limits of joint '{name}' leave it no range, so it will never be commanded to move.")
    return Joint(
        name,
        kind,
        axis / np.linalg.norm(axis),
        lower=lower,
        upper=upper,
        max_velocity=_bound(limit, "velocity", name),
        leader=name if mimic is None else mimic.get("joint", ""),
        multiplier=float(_numbers(mimic, "multiplier", [1.0], name)[0]),
        offset=float(_numbers(mimic, "offset", [0.0], name)[0]),
        max_acceleration=min(_bound(limit, "acceleration", name), _bound(limit, "deceleration", name)),
        max_effort=_bound(limit, "effort", name),
    )


def _range(joint: Element, name: str) -> tuple[float, float]:
    """The position limits, narrowed by <safety_controller>. As in urdfdom, one that <limit> leaves out is 0."""
    limit = joint.find("limit")
    soft = joint.find("safety_controller")
    unstated = math.inf if limit is None else 0.0
    lower = max(_numbers(limit, "lower", [0.0 - unstated], name), _numbers(soft, "soft_lower_limit", [-math.inf], name))
    upper = min(_numbers(limit, "upper", [unstated], name), _numbers(soft, "soft_upper_limit", [math.inf], name))
    return float(lower[0]), float(upper[0])


def _bound(limit: Element | None, attribute: str, name: str) -> float:
    """A limit on speed, acceleration or effort. CAD exporters write 0 where there is none."""
    return abs(float(_numbers(limit, attribute, [0.0], name)[0])) or math.inf


def _mimics_resolved(links: dict[str, Link], warnings: list[str]) -> dict[str, Link]:
    """Make every mimic joint follow an independent joint directly."""
    joints = {link.joint.name: link.joint for link in links.values() if link.joint}
    for name, joint in joints.items():
        if joint.leader not in joints:
            warnings.append(f"Joint '{name}' mimics '{joint.leader}', which is no moving joint. It moves by itself.")
            joints[name] = replace(joint, leader=name, multiplier=1.0, offset=0.0)

    def resolved(joint: Joint) -> Joint:
        for _ in joints:
            leader = joints[joint.leader]
            if leader.leader == leader.name:
                return joint
            offset = joint.multiplier * leader.offset + joint.offset
            joint = replace(joint, leader=leader.leader, multiplier=joint.multiplier * leader.multiplier, offset=offset)
        raise InputError(f"Joint '{joint.name}' mimics in a circle.")

    return {name: replace(link, joint=link.joint and resolved(joints[link.joint.name])) for name, link in links.items()}
