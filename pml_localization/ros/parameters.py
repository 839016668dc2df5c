"""ROS parameters from settings classes."""

import ast
import logging
import sys
from array import array
from contextlib import suppress
from itertools import pairwise
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node
from rclpy.parameter import Parameter

from ..config.declaration import Setting, declared
from ..config.parameter_file import read_parameters
from ..config.reader import is_absent
from ..config.values import checked
from ..errors import ConfigError

_log = logging.getLogger(__name__)


def declare_settings(node: Node, *classes: type, read_only: bool = True) -> dict[str, Any]:
    """Declares each setting with its description and range. Returns the parameters, for `config.reader.build`.

    The node must be made with `automatically_declare_parameters_from_overrides`. Only so does rclpy show all that
    was given, such as the stations' names, or a misspelt key.
    """
    _warn_of_unusable_files(node)
    given = current_parameters(node)
    settings = {setting.name: setting for cls in classes for setting in declared(cls, given)}
    for name in given.keys() - settings.keys() - {"use_sim_time"}:
        if not node.describe_parameter(name).description:
            node.set_descriptor(name, ParameterDescriptor(description="Not read by this node.", dynamic_typing=True))
    for name, setting in settings.items():
        value = checked(setting, given[name]) if name in given else setting.default
        _declare_anew(node, name, value, _descriptor(setting, read_only))
    return current_parameters(node)


def current_parameters(node: Node) -> dict[str, Any]:
    """The node's parameters by dotted name, without those that have no value."""
    values = {name: _normalized(parameter.value) for name, parameter in node.get_parameters_by_prefix("").items()}
    return {name: value for name, value in values.items() if value is not None}


def changes_anything(node: Node, parameters: list[Parameter]) -> bool:
    current = current_parameters(node)
    return any(_normalized(parameter.value) != current.get(parameter.name) for parameter in parameters)


def parameter_files() -> list[str]:
    return [file for flag, file in pairwise(sys.argv) if flag == "--params-file"]


def _warn_of_unusable_files(node: Node) -> None:
    """Logs the faults that ROS ignores silently, such as a file for another namespace."""
    for file in parameter_files():
        try:
            read_parameters([file], node.get_fully_qualified_name())
        except ConfigError as error:
            _log.warning("%s", error)


def _declare_anew(node: Node, name: str, value: Any, descriptor: ParameterDescriptor) -> None:
    if isinstance(value, tuple):
        value = list(value) or None  # an empty list has no type in ROS
    if node.has_parameter(name):
        node.set_descriptor(name, ParameterDescriptor(dynamic_typing=True))  # or else it cannot be undeclared
        node.undeclare_parameter(name)
    node.declare_parameter(name, value, descriptor, ignore_override=True)


def _normalized(value: Any) -> Any:
    """Undoes what `ros2 param load` does to a dump: it sends null, and numbers such as 1e-05, as text."""
    if is_absent(value):
        return None
    if isinstance(value, array):
        return value.tolist()
    if isinstance(value, str) and ("e-" in value or "e+" in value):
        with suppress(ValueError, SyntaxError):
            return ast.literal_eval(value)
    return value


def _descriptor(setting: Setting, read_only: bool) -> ParameterDescriptor:
    constraints = setting.constraints
    descriptor = ParameterDescriptor(
        description=constraints.description + (f" ({constraints.unit})" if constraints.unit else ""),
        read_only=read_only,
        dynamic_typing=True,  # a setting may be absent, and [0, 5, 2] is as good as [0.0, 5.0, 2.0]
    )
    if constraints.choices:
        descriptor.additional_constraints = f"one of {', '.join(constraints.choices)}"
    elif constraints.limits:
        low, high = constraints.limits
        if setting.is_list:
            descriptor.additional_constraints = f"each from {low:g} to {high:g}"
        elif setting.kind is int:
            descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
        else:
            descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor
