"""The schemas and operations that the OpenAPI description is put together from."""

from collections.abc import Sequence
from typing import Any

from b2fmap.server.web import problems
from b2fmap.server.web.responses import JSON, MVT
from b2fmap.server.xyz import MAX_ZOOM

Schema = dict[str, Any]

TEXT: Schema = {"type": "string"}
NUMBER: Schema = {"type": "number"}
COUNT: Schema = {"type": "integer", "minimum": 0}
FLAG: Schema = {"type": "boolean"}
DATE: Schema = {"type": "string", "format": "date-time"}
ANY_OBJECT: Schema = {"type": "object"}
BINARY: Schema = {"type": "string", "format": "binary"}


def ref(name: str) -> Schema:
    return {"$ref": f"#/components/schemas/{name}"}


def array(items: Schema, least: int = 0, most: int | None = None) -> Schema:
    return {"type": "array", "items": items, "minItems": least} | ({"maxItems": most} if most else {})


def nullable(schema: Schema) -> Schema:
    return schema | {"nullable": True}


def record(optional: dict[str, Schema] | None = None, /, **required: Schema) -> Schema:
    return {"type": "object", "required": list(required), "properties": required | (optional or {})}


BOX = array(NUMBER, 4, 4)
POSITION = array(NUMBER, 3, 3)
COVARIANCE = array(NUMBER, 6, 6)
SPLINE = {"control_points": array(POSITION, 3), "covariances": array(COVARIANCE, 3)}


def in_query(name: str, schema: Schema, required: bool = False) -> Schema:
    return {"name": name, "in": "query", "required": required, "schema": schema, "style": "form", "explode": False}


def in_path(name: str, schema: Schema) -> Schema:
    return {"name": name, "in": "path", "required": True, "schema": schema}


def page_limit(default: int, most: int) -> Schema:
    return in_query("limit", {"type": "integer", "minimum": 1, "maximum": most, "default": default})


def answer(description: str, schema: Schema | str = ANY_OBJECT, media_type: str = JSON) -> Schema:
    content = {media_type: {"schema": ref(schema) if isinstance(schema, str) else schema}}
    return {"description": description, "content": content}


def operation(right: str | None, success: Schema, given: Sequence[Schema] = (), status: int = 200) -> Schema:
    problem = answer("What is wrong, and the cure", "Problem", problems.MEDIA_TYPE)
    described: Schema = {
        "summary": success["description"],
        "parameters": list(given),
        "responses": {str(status): success, "default": problem},
    }
    if right:
        described["description"] = f"Needs the right `{right}`."
        described["security"] = [{"token": []}, {}] if right == "read" else [{"token": []}]
    return described


def get(right: str | None, success: Schema, *given: Schema) -> Schema:
    return {"get": operation(right, success, given)}


def tile(right: str, description: str, *given: Schema) -> Schema:
    xyz = in_path("z", COUNT | {"maximum": MAX_ZOOM}), in_path("x", COUNT), in_path("y", COUNT)
    item = get(right, answer(description, BINARY, MVT), *given, *xyz)
    item["get"]["responses"] |= {"204": {"description": "Nothing is there"}, "304": {"description": "Unchanged"}}
    return item


def post(right: str, success: Schema, bodies: dict[str, Schema]) -> Schema:
    content = {media_type: {"schema": schema} for media_type, schema in bodies.items()}
    return operation(right, success, status=202) | {"requestBody": {"required": True, "content": content}}
