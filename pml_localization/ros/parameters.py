"""ROS parameters from settings classes."""

import logging
import sys
from itertools import pairwise
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from ..config.declaration import Setting, declared
from ..config.parameter_file import read_parameters
from ..config.reader import is_absent
from ..config.values import checked
from ..errors import ConfigError

_log = logging.getLogger(__name__)


def declare_settings(node: Node, *classes: type, read_only: bool = True) -> dict[str, Any]:
    """Declares each setting with its description and range. Returns the parameters, for `config.reader.build`."""
    for file in parameter_files():
        try:
            read_parameters([file], node.get_fully_qualified_name())
        except ConfigError as error:  # what ROS passes over in silence, such as a file for another namespace
            _log.warning("%s", error)
    given = current_parameters(node)
    for setting in (setting for cls in classes for setting in declared(cls, given)):
        if not node.has_parameter(setting.name):
            value = checked(setting, given[setting.name]) if setting.name in given else setting.default
            value = list(value) or None if isinstance(value, tuple) else value
            node.declare_parameter(setting.name, value, _descriptor(setting, read_only), ignore_override=True)
    return current_parameters(node)


def current_parameters(node: Node) -> dict[str, Any]:
    """All that have a value, declared or not: the reader has to see a misspelt key in order to name it."""
    parameters = node._parameter_overrides | node.get_parameters_by_prefix("")
    return {name: parameter.value for name, parameter in parameters.items() if not is_absent(parameter.value)}


def parameter_files() -> list[str]:
    return [file for flag, file in pairwise(sys.argv) if flag == "--params-file"]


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
