"""The console in headless Chromium, against `drto serve` and `drto plant` as processes."""

import asyncio
import re
import shutil
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from asyncua import Client
from playwright.sync_api import expect, sync_playwright
from pytest import approx

from drto.store.bundle import read_bundle
from drto.store.records import Role
from drto.store.tokens import create_token, revoke_token
from tests.waiting import eventually
from tests.web.processes import PATIENCE, running

pytestmark = [pytest.mark.system, pytest.mark.timeout(1200)]

MARKUP = "<img src=x onerror=alert(1)>"
UNITS = {"tank": "", "kettle": 'strategy = "batch"\nmode = "off"\n[problem]\nhorizon = 6000\n'}


def until(condition):
    eventually(condition, PATIENCE)


@pytest.fixture(scope="module")
def works(tmp_path_factory):
    with running(tmp_path_factory.mktemp("works"), UNITS) as started:
        yield started


def tag(works, name):
    """The tank's tag, read from the plant itself."""

    time.sleep(0.3)  # each reading is a session of its own

    async def read():
        async with Client(works.endpoints["tank"], timeout=30, watchdog_intervall=30) as client:
            index = await client.get_namespace_index("urn:drto:plant")
            return await client.get_node(f"ns={index};s={name}").read_value()

    with ThreadPoolExecutor(1) as thread:  # Playwright has this thread's event loop
        return thread.submit(asyncio.run, read()).result()


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium")
    assert program, "the system tests need Chromium: apt-get install chromium"
    expect.set_options(timeout=1000 * PATIENCE)
    # The browser's own background traffic resolves nothing.
    arguments = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=arguments)


@pytest.fixture
def console(works, browser):
    """Opens a screen. The test fails on a script error, on markup that ran, or on a request to another host."""
    page, faults = browser.new_page(viewport={"width": 1024, "height": 768}), []
    page.set_default_timeout(1000 * PATIENCE)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("dialog", lambda dialog: (faults.append("markup ran"), dialog.dismiss()))
    page.on(
        "console",
        lambda line: line.type == "error" and "Failed to load" not in line.text and faults.append(line.text),
    )
    page.on("request", lambda each: works.url in each.url or faults.append(each.url))

    def open_screen(role, screen=""):
        page.goto(f"{works.url}/#token={works.tokens[role]}" if role else works.url)
        expect(page.get_by_role("button", name="Sign out" if role else "Sign in")).to_be_visible()
        if screen:
            page.goto(f"{works.url}/#/{screen}")
        return page

    yield open_screen
    assert page.locator("img").count() == 0
    page.close()
    assert faults == []


def act(page, button, verb=None, **fields):
    """Press a button, fill in its dialog, and confirm."""
    page.get_by_role("button", name=button, exact=True).first.click()
    dialog = page.get_by_role("dialog")
    for name, value in fields.items():
        dialog.locator(f"[name={name}]").fill(value)
    dialog.get_by_role("button", name=verb or button, exact=True).click()
    return dialog


def done(dialog):
    expect(dialog).to_be_hidden()


def set_mode(page, mode):
    page.get_by_role("button", name=re.compile(f"^(Re-arm )?{mode}$", re.I)).click()
    page.get_by_role("button", name="Change mode").click()
    expect(page.locator(".heading dd").first).to_have_text(mode)


def test_signing_in_and_out(console, works):
    page = console(None)
    secret = create_token(works.store, "guest", Role.VIEWER)
    for typed, answer in [("wröng", "not valid"), (secret, "guest (viewer)")]:
        page.get_by_label("Token").fill(typed)
        page.get_by_role("button", name="Sign in").click()
        expect(page.get_by_text(answer)).to_be_visible()
    revoke_token(works.store, "guest")
    expect(page.get_by_text("has been revoked")).to_be_visible()
    assert "token" not in console("viewer").url
    page.get_by_role("button", name="Sign out").click()
    assert page.evaluate("sessionStorage.length") == 0


def test_a_viewer_sees_every_screen_and_can_change_nothing(console, works):
    page = console("viewer")
    page.locator(".card", has=page.get_by_role("heading", name="tank")).click()
    expect(page.locator("figure", has_text=MARKUP).locator(".scatterlayer .trace").first).to_be_attached()
    page.get_by_label("Find").fill("sales")
    expect(page.locator("figcaption b")).to_have_text(["sales"])
    plot = page.locator(".plot").bounding_box()
    middle = (plot["x"] + plot["width"] / 2, plot["y"] + plot["height"] / 2)
    page.mouse.move(*middle)
    page.mouse.down()
    page.mouse.move(middle[0] + 200, middle[1])
    page.mouse.up()
    expect(page.locator("figcaption")).to_contain_text("zoomed")
    page.get_by_label("Past").select_option("31 days")
    expect(page.locator("figcaption")).not_to_contain_text("zoomed")
    screens = {"Runs": "Optimal", "Instruments": MARKUP, "Indicators": "Service factor", "Log": "In force"}
    for screen, text in {**screens, "Operate": "Production orders"}.items():
        page.get_by_role("link", name=screen, exact=True).click()
        expect(page.locator("main :is(td, dt, h2)", has_text=text).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 1024
    assert page.locator("main button:enabled").count() == 0
    page.get_by_role("link", name="API").click()
    page.get_by_text("PUT /api/v1/units/{unit}/mode").click()
    expect(page.locator("details[open]")).to_contain_text("off | advisory | closed")


def test_the_plant_follows_the_operator(console, works):
    page = console("operator", "tank/operate")
    page.get_by_role("button", name="Closed loop").click()
    page.get_by_role("button", name="Back").click()
    assert tag(works, "Feed.SP") == 1

    def accepted_and_followed():
        """On a busy machine a newer proposal may overtake the dialog's, or a late write be dropped."""
        if works.store.events("tank", kind="accept") and tag(works, "Feed.SP") > 1.4:
            return True
        dialog = act(page, "Accept plan", "Accept")
        expect(dialog.locator("button.primary:disabled")).to_have_count(0)
        page.keyboard.press("Escape")
        page.wait_for_timeout(5000)
        return False

    until(accepted_and_followed)
    set_mode(page, "Closed loop")
    for typed, refusal in [("3.5", "from 1 to 3"), ("1,500", "ambiguous"), ("high", "not a number")]:
        expect(act(page, "Move upper limit of high", "Move limit", value=typed)).to_contain_text(refusal)
        page.keyboard.press("Escape")
    expect(page.get_by_role("button", name="Move lower limit of low")).to_be_disabled()
    done(act(page, "Move upper limit of high", "Move limit", value="1,6"))
    until(lambda: [tag(works, "Level.PV"), tag(works, "Feed.SP")] == approx([1.6, 1.6], abs=0.1))
    done(act(page, "Switch off high", "Switch off"))
    until(lambda: tag(works, "Level.PV") > 2.1)
    done(act(page, "Switch on high", "Switch on"))
    done(act(page, "Queue order", name=MARKUP, due="5", value="1.2"))
    expect(page.locator("tr", has_text="high.upper = 1.2")).to_contain_text("Applied")
    until(lambda: tag(works, "Level.PV") < 1.3)
    done(act(page, "Queue order", name="later", due="600", value="2.5"))
    done(act(page, "Cancel order"))
    expect(page.locator("tr", has_text="later")).to_contain_text("Cancelled")
    done(act(page, "Optimize now", "Optimize"))
    until(lambda: works.store.runs("tank", reason="request"))
    set_mode(page, "Advisory")
    page.get_by_role("link", name="Instruments").click()
    done(act(page, "Enter result", value="1.21", age="1"))
    assert works.store.events("tank", kind="laboratory")[0].actor == "the operator"


def test_a_batch_is_ended_and_started(console, works):
    page = console("operator", "kettle/operate")
    done(act(page, "End batch"))
    done(act(page, "Start batch", name=MARKUP))
    expect(page.locator("tr", has_text=f"2 {MARKUP}")).to_contain_text("Running")


def test_an_engineer_restores_a_version(console, works):
    page = console("engineer", "kettle/operate")
    done(act(page, "Move lower limit of low", "Move limit", value="0.3"))
    page.get_by_role("link", name="Log").click()
    done(act(page, "Compare version 1", "Restore version 1"))
    assert works.store.case_version("kettle").document == works.store.case_version("kettle", 1).document


def test_runs_are_filtered_compared_diagnosed_and_downloaded(console, works):
    page = console("operator", "tank/operate")
    done(act(page, "Optimize now", "Optimize"))
    until(lambda: len(works.store.runs("tank", kind="optimization", status="optimal")) > 1)
    page.get_by_role("link", name="Runs", exact=True).click()
    page.get_by_label("Status").select_option("optimal")
    one, other = (
        each.id for each in works.store.runs("tank", kind="optimization", status="optimal", limit=2)
    )
    for run in (one, other):
        page.get_by_role("button", name=f"Pick run {run}", exact=True).click()
    page.get_by_role("button", name=f"Compare {one} and {other}").click()
    expect(page.locator("figure", has_text="feed").first.locator(".scatterlayer .trace")).to_have_count(2)
    page.goto(f"{works.url}/#/tank/runs/{one}")
    with page.expect_download() as download:
        page.get_by_role("button", name=f"Download bundle {one}").click()
    assert read_bundle(download.value.path()).run.id == one
    page.get_by_role("button", name="Diagnose").click()
    expect(page.locator("figure", has_text="Infeasibility").locator(".scatterlayer .trace")).to_be_attached()
    page.goto(f"{works.url}/#/tank/runs/{works.store.runs('tank', status='estimated', limit=1)[0].id}")
    expect(page.get_by_role("cell", name="level", exact=True)).to_be_visible()


def test_a_lost_plant_raises_an_alarm_and_a_silent_service_is_called_stale(console, works):
    page = console("operator", "tank/trends")
    expect(page.locator("figure").first).to_be_visible()
    works.plants["tank"].suspend()
    expect(page.get_by_text("Stale data: the plant does not answer")).to_be_visible()
    expect(page.get_by_text("Not live").first).to_be_visible()
    done(act(page, "Acknowledge"))
    expect(page.get_by_text("Acknowledged by the operator").first).to_be_visible()
    works.plants["tank"].resume()
    expect(page.locator(".heading")).to_contain_text("Connected")
    page.get_by_role("link", name="Operate").click()
    expect(page.get_by_role("button", name="Off", exact=True)).to_be_enabled()
    works.service.suspend()
    expect(page.get_by_text("Nothing on this screen is live")).to_be_visible()
    expect(page.get_by_role("button", name="Off", exact=True)).to_be_disabled()
    works.service.resume()
    expect(page.get_by_text("Nothing on this screen is live")).to_be_hidden()
    expect(page.get_by_role("button", name="Off", exact=True)).to_be_enabled()
