import copy

import pytest
from openapi_spec_validator import OpenAPIV31SpecValidator, validate
from openapi_spec_validator.validation.exceptions import OpenAPIValidationError

from tests.routes import OPENAPI, SCHEMAS, posting_routes


def check(document):
    validate(document, base_uri=(SCHEMAS / "openapi.json").as_uri(), cls=OpenAPIV31SpecValidator)


def test_the_validator_accepts_the_document_and_refuses_a_broken_one():
    check(OPENAPI)
    broken = copy.deepcopy(OPENAPI)
    broken["paths"]["/matters/{id}"]["get"]["parameters"] = []
    with pytest.raises(OpenAPIValidationError):
        check(broken)


def test_the_document_has_every_route_and_no_other():
    served = {(route.resource.canonical, route.method.lower()) for route in posting_routes("unused:1").router.routes()}
    documented = {(path, method) for path, methods in OPENAPI["paths"].items() for method in methods}
    assert {route for route in served if route[1] != "head"} == documented
