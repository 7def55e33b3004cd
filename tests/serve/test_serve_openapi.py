"""The OpenAPI document is valid, and true of real requests and answers."""

from openapi_schema_validator import OAS31Validator
from openapi_spec_validator import validate


def closed(schema, known):
    """Puts references in place, and makes a field that the document lacks an error."""
    if isinstance(schema, list):
        return [closed(part, known) for part in schema]
    if not isinstance(schema, dict):
        return schema
    if "$ref" in schema:
        return closed(known[schema["$ref"].rpartition("/")[2]], known)
    if "allOf" in schema:
        parts = closed(schema["allOf"], known)
        return {
            "properties": {name: field for part in parts for name, field in part["properties"].items()},
            "required": [name for part in parts for name in part.get("required", [])],
            "additionalProperties": False,
        }
    schema = {key: closed(value, known) for key, value in schema.items()}
    return {**schema, "additionalProperties": False} if "properties" in schema else schema


def test_the_document_describes_what_the_server_does(server):
    document = server.get("/openapi.json").body
    validate(document)
    cell = server.cell()

    def check(described, value):
        schema = described["content"]["application/json"]["schema"]
        OAS31Validator(closed(schema, document["components"]["schemas"])).validate(value)

    busy = "open('a', 'w').write('x'); open('/etc/passwd')"
    graded = {"args": [], "compare": {"tolerance": 0.1}, "tests": "import solution\nassert solution.x"}
    together = {"tests": "assert True", "together": True, "stop_at_failure": True}
    unproven = "import solution\nassert type(solution.A) is type"
    for path, body, status in [
        ("/v1/run", {"id": 1, "code": busy, "stdin": "", "files": {"b": ""}, "limits": {"threads": 4}}, 200),
        ("/v1/run", {"code": "1 / 0", "cases": [{"stdin": "", "expected": ""}]}, 200),
        ("/v1/run", {"code": "", "cases": [{"name": "a", "args": [], "expected": "1"}], **graded}, 200),
        ("/v1/run", {"code": "", "cases": [{"expected": "", "points": 0.5}], **together}, 200),
        ("/v1/run", {"code": "class A: pass", "tests": unproven}, 200),
        ("/run_code", {"language": "python", "code": busy, "files": {"b": ""}, "fetch_files": ["a"]}, 200),
        ("/v1/ping", None, 200),
        ("/v1/run", {"code": "", "limits": {"cpu": "1h"}}, 400),
        ("/v1/cells", {"limits": {"cpu": "1s"}}, 201),
        ("/v1/cells/{id}/run", {"code": "[1]", "files": [{"path": "a", "content": "", "size": 0}]}, 200),
        ("/v1/cells/{id}/run_command", {"argv": ["sh"], "env": {"A": "1"}, "timeout": 1.5}, 200),
        ("/v1/cells/{id}/fork", None, 201),
        ("/api/v2/execute", {"language": "py", "version": "*", "files": [{"content": busy}]}, 200),
        ("/api/v2/runtimes", None, 200),
    ]:
        [(method, route)] = document["paths"][path].items()
        answer = server.ask(path.format(id=cell), body, method=method.upper())
        assert answer.status == status
        check(route["responses"][str(status)], answer.body)
        if body:
            check(route["requestBody"], body)


def test_other_routes_and_methods_get_a_message(server):
    assert server.get("/v2/run")[:2] == (404, {"message": "Not Found"})
    assert server.get("/v1/run")[:2] == (405, {"message": "Method Not Allowed"})
    assert server.metric("requests_total", route="/v2/run") == 0
