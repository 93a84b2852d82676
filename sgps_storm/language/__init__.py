"""Text in, typed trees out: expressions, properties and their files."""

from sgps_storm.language.arithmetic import apply
from sgps_storm.language.constants import canonical, constant_value, step_range
from sgps_storm.language.files import ConstantDefinition, Property, PropertyFile, Unreadable, parse_property_file
from sgps_storm.language.parsing import parse_expression, parse_property, parse_storm_formula
from sgps_storm.language.reader import Dialect
from sgps_storm.language.storm_writing import to_storm
from sgps_storm.language.tree import children, has_names, is_expression, is_path, rebuild, substitute, walk
from sgps_storm.language.writing import to_text

__all__ = [
    "ConstantDefinition",
    "Dialect",
    "Property",
    "PropertyFile",
    "Unreadable",
    "apply",
    "canonical",
    "children",
    "constant_value",
    "has_names",
    "is_expression",
    "is_path",
    "parse_expression",
    "parse_property",
    "parse_property_file",
    "parse_storm_formula",
    "rebuild",
    "step_range",
    "substitute",
    "to_storm",
    "to_text",
    "walk",
]
