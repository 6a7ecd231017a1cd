"""What the type checker cannot see: that each name in a template exists."""

import inspect
import sys
from datetime import date

import jinja2
import pytest
from jinja2 import meta, nodes
from jinja2.runtime import LoopContext

from lungwatch_host.web.rendering import TEMPLATES, render
from tests.host.web.test_access import route_table
from tests.host.web.ward import WHEEZY
from tests.samples import EVERY_ANSWER

TEMPLATE_NAMES = TEMPLATES.list_templates()


def parse(name):
    return TEMPLATES.parse(TEMPLATES.loader.get_source(TEMPLATES, name)[0])


def templates_used_by(name):
    """Itself, and all that it extends or imports."""
    used = {name}
    for other in meta.find_referenced_templates(parse(name)):
        used |= templates_used_by(other)
    return used


def names_needed_by(name):
    """In every branch, whether or not it is taken."""
    tree = parse(name)
    own = {node.target for node in tree.find_all(nodes.Import)}
    for node in tree.find_all(nodes.Assign):
        if isinstance(node.target, nodes.Name):
            own.add(node.target.name)
    return meta.find_undeclared_variables(tree) - own


@pytest.fixture
def rendered(monkeypatch):
    """The name of each template that is rendered, with the names of the values that it is given."""
    calls = []
    original = jinja2.Template.render

    def record(template, values):
        calls.append((template.name, set(values)))
        return original(template, values)

    monkeypatch.setattr(jinja2.Template, "render", record)
    return calls


def test_an_undefined_name_is_an_error():
    with pytest.raises(jinja2.UndefinedError, match="message"):
        render("error.html")


def test_every_page_renders_and_is_given_every_name_that_it_uses(ward, admin, rendered):
    assignment = ward.patient("Simulated 01", WHEEZY, WHEEZY)
    ward.enter(assignment, EVERY_ANSWER)
    for method, path in route_table(ward.app.routes):
        if method == "GET":
            address = path.format(
                patient_id=assignment.patient_id, number=1, secret="none", observation_id="none"
            )
            assert admin.get(address).status_code < 500, address
    admin.submit("/enrol", "/enrol/check", files={"file": ("list.csv", b"Name\nSimulated 02\n")})
    admin.submit("/enrol", name="Simulated 01")

    used = set()
    for page, given in rendered:
        for name in templates_used_by(page):
            assert names_needed_by(name) - given == set(), (page, name)
            used.add(name)
    assert used == set(TEMPLATE_NAMES)


@pytest.fixture(scope="module")
def known_attributes():
    """Those of all our classes, and of the few others that templates are given."""
    classes = [str, dict, list, date, LoopContext]
    for name, module in list(sys.modules.items()):
        if name.startswith("lungwatch"):
            classes += [value for value in vars(module).values() if inspect.isclass(value)]
    return {name for each in classes for name in (*dir(each), *inspect.get_annotations(each))}


@pytest.mark.parametrize("name", TEMPLATE_NAMES)
def test_every_attribute_that_a_template_uses_exists(name, known_attributes):
    """It finds a rename that missed a branch which no other test takes."""
    tree = parse(name)
    macros = {
        node.target: {macro.name for macro in parse(node.template.value).find_all(nodes.Macro)}
        for node in tree.find_all(nodes.Import)
    }
    for node in tree.find_all(nodes.Getattr):
        owner = node.node.name if isinstance(node.node, nodes.Name) else None
        if owner in macros:
            available = macros[owner]
        elif owner in TEMPLATES.globals:
            available = dir(TEMPLATES.globals[owner])
        else:
            available = known_attributes
        assert node.attr in available, f"line {node.lineno}"
