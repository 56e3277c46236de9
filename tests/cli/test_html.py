"""The pages, in headless Chromium."""

import shutil

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
HOSTILE = "<img src=x onerror=document.title=1></script>{{7*7}}"
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on PATH")


@pytest.fixture
def show(tmp_path):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-quic"])
        page, events = browser.new_page(), []
        for event in "request", "pageerror", "console":
            page.on(event, lambda happened: events.append(happened))

        def opened():
            page.goto((tmp_path / "page.html").as_uri())
            for width in 1300, 360:
                page.set_viewport_size({"width": width, "height": 800})
                assert page.evaluate("document.documentElement.scrollWidth") <= width
            assert page.locator("img").count() == 0 and HOSTILE in page.inner_text("body")
            return page

        yield opened
        assert len(events) == 1  # the page itself
        browser.close()


def test_profile_page(cli, write, tmp_path, show):
    rows = "".join(f"{i % 100 if i % 4 else ''},{'w' * 200 if i % 3 else i}\n" for i in range(8000))
    assert (
        cli("profile", write(f"n,{HOSTILE}\n{rows}"), "--html", tmp_path / "page.html").status == 0
    )
    numbers, words = show().locator("section").all()
    assert "25.0%" in numbers.inner_text() and "p50" in numbers.inner_text()
    assert numbers.locator(".histogram rect").first.bounding_box()["height"] > 40
    assert " to " in words.locator(".facts").inner_text() and "5,333" in words.inner_text()


def test_top_values_have_error_bars(cli, write, tmp_path, show):
    rows = "".join(f"v{i % 1500 if i % 2 else i % 2200}\n" for i in range(9000))
    paths = [write(f"{HOSTILE}\n{rows}", "a.csv"), write(f"{HOSTILE}\n" + "late\n" * 50, "b.csv")]
    assert cli("profile", *paths, "--html", tmp_path / "page.html").status == 0
    assert show().locator(".top .error").count() > 0


def test_rules_sort_and_are_plotted(cli, write, tmp_path, show):
    path = write(f"a,b\na,b\na,{HOSTILE}\n" + "a,c\n" * 10)
    assert (
        cli("itemsets", path, "--min-confidence", "0.01", "--html", tmp_path / "page.html").status
        == 0
    )
    page = show()
    assert page.locator("#plot circle").count() == 6
    for expected in [10, 10, 2, 2, 1, 1], [1, 1, 2, 2, 10, 10]:
        page.locator("#rules").get_by_role("button", name="count").click()
        assert list(map(int, page.locator("#rules td:nth-child(3)").all_inner_texts())) == expected
