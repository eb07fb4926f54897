"""Declares a stage's parameters to ROS, from the same declarations that validate site files."""

import math
import re
import sys
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import InvalidParameterValueException
from rclpy.node import Node
from rclpy.parameter import Parameter

from nav_nodes import parameters
from nav_nodes.errors import InputError
from nav_nodes.parameters import Declaration

# These shape a node's topics or frames, which are made once.
_FIXED = re.compile(
    r"frames\..*|initial\..*|sensors\..*|publish_tf|recovery\.checkpoint|small_body\.estimator|.*\.qos(_depth)?"
)


def declare_parameters(node: Node, schema: type) -> Any:
    values = {}
    for item in parameters.declarations(schema):
        default = None if item.required else parameters.plain(item.default)
        try:
            value = node.declare_parameter(item.key, default, _descriptor(item)).value
        except InvalidParameterValueException:
            raise InputError(f"{item.key} must be {item.allowed}") from None
        if value is not None:
            values[item.key] = value
        if value == "" and item.nominal is not None:
            node.set_parameters([Parameter(item.key, value=item.nominal)])
    return parameters.build(schema, values)


def changed_parameters(now: Any, changes: list[Parameter]) -> Any:
    """Raises InputError for a value, or a combination, that a site file could not have either."""
    values = parameters.plain_values(now)
    values |= {change.name: change.value for change in changes if change.name in values}
    return parameters.build(type(now), values)


def _descriptor(item: Declaration) -> ParameterDescriptor:
    """Typed dynamically, so that 50 serves for 50.0."""
    description = item.help + (f" ({item.unit})" if item.unit else "")
    descriptor = ParameterDescriptor(
        description=description,
        additional_constraints=item.allowed,
        read_only=_FIXED.fullmatch(item.key) is not None,
        dynamic_typing=True,
    )
    if item.kind is float and math.isfinite(item.low):
        high = float(min(item.high, sys.float_info.max))
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(item.low), to_value=high)]
    elif item.kind is int and math.isfinite(item.low):
        high = int(min(item.high, sys.maxsize))
        descriptor.integer_range = [IntegerRange(from_value=int(item.low), to_value=high, step=1)]
    return descriptor
