"""Reads [an OpenAPI document, [[route, schema, value], ...]] and fails on a value that does not fit."""

import json
import sys

from jsonschema import Draft202012Validator

document, samples = json.load(sys.stdin)
for schema in document["components"]["schemas"].values():
    Draft202012Validator.check_schema(schema)
    # A field that the document does not list is a fault too.
    if "properties" in schema:
        schema.setdefault("additionalProperties", False)
for route, schema, value in samples:
    for error in Draft202012Validator({**schema, "components": document["components"]}).iter_errors(value):
        sys.exit(f"{route}: at {list(error.absolute_path)}: {error.message}")
