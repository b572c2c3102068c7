"""URDF text to a `Robot`.

urdfdom refuses files that people do publish, and reports its reasons on standard error only; Pinocchio merges a
held target into the hand. So the tree is read here, and tested against Pinocchio.
"""

import math
from dataclasses import replace
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from spaceid_ros.errors import InputError, unknown
from spaceid_ros.model import inertial
from spaceid_ros.model.robot import Joint, Link, Robot
from spaceid_ros.model.spatial import Array, from_rpy, transform
from spaceid_ros.settings import PARAMETER_NAMES

MAX_CHARACTERS = 10_000_000
MAX_NESTING = 64
MAX_LINKS = 1000
_MOVING = ("revolute", "continuous", "prismatic")


def parse_xml(text: str) -> Element:
    """The root of an XML document that is within the limits and declares no entity."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"The URDF has {len(text):,} characters; the limit is {MAX_CHARACTERS:,}.")
    if "<!ENTITY" in text:
        raise InputError("The URDF declares an XML entity, and none is ever expanded. Write its text in place.")
    try:
        root = ElementTree.fromstring(text.lstrip("\ufeff \t\r\n"))
    except ElementTree.ParseError as error:
        raise InputError(f"The URDF is not well-formed XML: {error}.") from None
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for element in level for child in element]
    if level:
        raise InputError(f"The URDF nests its elements more than {MAX_NESTING} deep.")
    return root


def parse_urdf(text: str, base_link: str = "") -> Robot:
    """The tree that floats with `base_link` (default: the root, or the child of a root called `world`)."""
    root = parse_xml(text)
    if root.tag != "robot":
        raise InputError(f"The URDF's top element is <{root.tag}>, not <robot>.")
    elements = _by_name(root, "link")
    if not 0 < len(elements) <= MAX_LINKS:
        raise InputError(f"The URDF has {len(elements)} links; it needs between 1 and {MAX_LINKS}.")
    joint_to = _joints_by_child(root, elements)
    parent_of = {child: _end(joint, "parent", elements) for child, joint in joint_to.items()}
    children: dict[str, list[str]] = {name: [] for name in elements}
    for child, parent in parent_of.items():
        children[parent].append(child)
    base_link = _base(base_link, children, parent_of)

    top, transform_base_to_top = base_link, np.eye(4)
    while top in parent_of and joint_to[top].get("type") == "fixed" and parent_of[top] != "world":
        top, transform_base_to_top = parent_of[top], _origin(joint_to[top], top) @ transform_base_to_top

    warnings: list[str] = []
    links = {top: Link(top, None, np.linalg.inv(transform_base_to_top), None, _inertial(elements[top], warnings))}
    for name in _descendants(top, children):
        joint, linear = _joint(joint_to[name], warnings), _inertial(elements[name], warnings)
        links[name] = Link(name, parent_of[name], _origin(joint_to[name], name), joint, linear)
    if apart := [name for name in elements if name not in links and elements[name].find("inertial") is not None]:
        warnings.append(f"Links that do not float with '{base_link}' are left out: {', '.join(apart)}.")
    return Robot(root.get("name", ""), base_link, _mimics_resolved(links), tuple(warnings), text)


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
    found, waiting = [], children[top][::-1]
    while waiting:
        found.append(waiting.pop())
        waiting += children[found[-1]][::-1]
    return found


def _base(wanted: str, children: dict[str, list[str]], parent_of: dict[str, str]) -> str:
    roots = [name for name in children if name not in parent_of]
    if sum(1 + len(_descendants(root, children)) for root in roots) < len(children):
        raise InputError("The URDF's joints form a loop; it must be a tree.")
    if wanted:
        if wanted not in children:
            raise unknown("base_link", wanted, children)
        return wanted
    candidates = [base for root in roots for base in (children[root] if root == "world" else [root])]
    if len(candidates) != 1:
        raise InputError(f"The URDF has no single root. Set 'base_link' to one of: {', '.join(candidates or roots)}.")
    return candidates[0]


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
        or (element.tag != "limit" and abs(numbers).max() > 1e12)
    ):
        count = "a finite number" if len(default) == 1 else f"{len(default)} finite numbers"
        raise InputError(f"In the URDF at '{owner}': <{element.tag} {attribute}=\"{text}\"> must be {count}.")
    return numbers


def _origin(element: Element, owner: str) -> Array:
    xyz, rpy = (_numbers(element.find("origin"), key, [0.0] * 3, owner) for key in ("xyz", "rpy"))
    return transform(from_rpy(rpy), xyz)


def _inertial(link: Element, warnings: list[str]) -> Array:
    name, element = link.get("name", ""), link.find("inertial")
    if element is None:
        return np.zeros(10)
    if element.find("mass[@value]") is None and len(element):
        raise InputError(f"The <inertial> of link '{name}' has no <mass value=…>.")
    mass = _numbers(element.find("mass"), "value", [0.0], name)[0]
    if mass < 0:
        raise InputError(f"Link '{name}' has a negative mass, {mass:g} kg.")
    terms = [_numbers(element.find("inertia"), key, [0.0], name)[0] for key in PARAMETER_NAMES[4:]]
    values = np.array([mass, 0, 0, 0, *terms])
    if mass > 0 and not inertial.is_physical(values):
        moments = ", ".join(f"{moment:.4g}" for moment in np.linalg.eigvalsh(inertial.tensor(values[4:])))
        warnings.append(f"Link '{name}' has an impossible inertia: no body has the principal moments {moments}.")
    return inertial.moved(values, _origin(element, name))


def _joint(element: Element, warnings: list[str]) -> Joint | None:
    name, kind = element.get("name", "").strip(), element.get("type", "").strip()
    if kind == "fixed":
        return None
    if kind not in _MOVING:
        raise unknown(f"type of joint '{name}':", kind, (*_MOVING, "fixed"))
    axis = _numbers(element.find("axis"), "xyz", [1.0, 0.0, 0.0], name)
    if not np.linalg.norm(axis) > 0:
        raise InputError(f"Joint '{name}' has an axis of length zero.")
    limit, mimic = element.find("limit"), element.find("mimic")
    if limit is None and kind != "continuous":
        warnings.append(f"Joint '{name}' has no <limit>; it is taken as unlimited.")
    ranged = None if kind == "continuous" else limit
    return Joint(
        name,
        kind,
        axis / np.linalg.norm(axis),
        lower=float(_numbers(ranged, "lower", [-math.inf], name)[0]),
        upper=float(_numbers(ranged, "upper", [math.inf], name)[0]),
        max_velocity=float(_numbers(limit, "velocity", [math.inf], name)[0]) or math.inf,
        leader=name if mimic is None else mimic.get("joint", ""),
        multiplier=float(_numbers(mimic, "multiplier", [1.0], name)[0]),
        offset=float(_numbers(mimic, "offset", [0.0], name)[0]),
    )


def _mimics_resolved(links: dict[str, Link]) -> dict[str, Link]:
    """Make every mimic joint follow an independent joint directly."""
    joints = {link.joint.name: link.joint for link in links.values() if link.joint}

    def resolved(joint: Joint) -> Joint:
        for _ in joints:
            if joint.leader not in joints:
                raise unknown(f"joint, mimicked by '{joint.name}':", joint.leader, joints)
            leader = joints[joint.leader]
            if leader.leader == leader.name:
                return joint
            offset = joint.multiplier * leader.offset + joint.offset
            joint = replace(joint, leader=leader.leader, multiplier=joint.multiplier * leader.multiplier, offset=offset)
        raise InputError(f"Joint '{joint.name}' mimics in a circle.")

    return {name: replace(link, joint=link.joint and resolved(link.joint)) for name, link in links.items()}
