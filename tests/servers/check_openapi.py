"""Validates the OpenAPI document in openapi.json, and each reply in VIEW.json against it."""

import json

from openapi_schema_validator import OAS31Validator, oas31_format_checker
from openapi_spec_validator import validate

with open("openapi.json") as file:
    document = json.load(file)
validate(document)

for path, item in document["paths"].items():
    schema = item["get"]["responses"]["200"]["content"]["application/json"]["schema"]
    schema["properties"]["rows"]["items"]["additionalProperties"] = False
    with open(path.rsplit("/", 1)[1] + ".json") as file:
        reply = json.load(file)
    OAS31Validator(schema, format_checker=oas31_format_checker).validate(reply)
    print("valid:", path, len(reply["rows"]))
