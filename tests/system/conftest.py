from tests.host.web.conftest import chromium  # noqa: F401
