"""The page in real Chromium, with a file as its microphone."""

import base64
import contextlib
import json
import os
import shutil
from pathlib import Path

import pytest
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from afp_jax.audio import acoustics
from afp_jax.serve.access import Access
from tests.audio.formats import sndfile
from tests.serve.clients import CLIP
from tests.sounds import RATE, cut, in_noisy_room, tune, write

pytestmark = pytest.mark.browser

FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
FLAGS += "disable-sync no-proxy-server disable-dev-shm-usage"
TITLE = "<img src=x onerror=alert(1)> & " + "long" * 20
# Keeps the microphone's track and the highest level shown, for the test to read.
SPY = """
const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = async (wanted) => {
  const stream = await ask(wanted);
  window.track = stream.getAudioTracks()[0];
  window.settings = track.getSettings();
  return stream;
};
window.loudest = 0;
new MutationObserver(() => (loudest = Math.max(loudest, level.value))).observe(level, { attributes: true });
"""
DROP = """
const dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([Uint8Array.from(atob(arguments[0]), (one) => one.charCodeAt())], "clip.wav"));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
"""


@pytest.fixture
def browse(tmp_path):
    with contextlib.ExitStack() as stack:

        def open_page(url, *flags, hears=None):
            options, driver = webdriver.ChromeOptions(), shutil.which("chromedriver")
            assert driver, "these tests need chromium and chromedriver on the path"
            options.binary_location = shutil.which("chromium") or shutil.which("chromium-browser") or ""
            flags += (
                *FLAGS.split(),
                "host-resolver-rules=MAP laptop.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            )
            if hears is not None:
                sound = write(tmp_path / "microphone.wav", hears)
                flags += ("use-fake-ui-for-media-stream", "use-fake-device-for-media-stream")
                flags += (f"use-file-for-fake-audio-capture={sound}",)
            for flag in (*flags, *["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)):
                options.add_argument(f"--{flag}")
            options.add_experimental_option("mobileEmulation", {"deviceMetrics": {"width": 360, "height": 740}})
            page = stack.enter_context(webdriver.Chrome(options, webdriver.ChromeService(driver)))
            page.get(str(url))
            return page

        yield open_page


def text(page, name):
    return page.find_element("id", name).text


def wait_for(page, words):
    with contextlib.suppress(Exception):
        WebDriverWait(page, 60, 0.1).until(lambda _: words in text(page, "status"))
    assert words in text(page, "status")


def press(page, *keys):
    webdriver.ActionChains(page).send_keys(*keys).perform()


def test_it_listens_by_keyboard_stops_when_sure_and_shows_why(browse, serve, index, tmp_path):
    (path := tmp_path / "tagged.flac").write_bytes(sndfile(tune(8), RATE, "FLAC", title=TITLE, artist="<b>Band</b>"))
    index.add(path)
    page = browse(serve(index).base_url, hears=in_noisy_room(cut(tune(8), 5, 15), 0, 10))
    page.execute_script(SPY)
    press(page, Keys.ENTER)
    wait_for(page, "Found")
    assert (text(page, "title"), text(page, "artist"), text(page, "listen")) == (TITLE, "<b>Band</b>", "Listen")
    assert text(page, "place") in ("0:04", "0:05", "0:06")
    assert int(text(page, "confidence").removesuffix(" %")) >= 90
    settings, state, loudest = page.execute_script("return [settings, track.readyState, loudest]")
    assert [settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl")] == [False] * 3
    assert (state, loudest > 0.2) == ("ended", True)
    assert text(page, "candidates") == ""
    press(page, Keys.TAB, Keys.TAB, Keys.ENTER)
    assert ".wav" in text(page, "candidates")
    WebDriverWait(page, 60).until(lambda _: page.find_element("id", "picture").get_property("naturalWidth"))
    assert page.execute_script("return document.documentElement.scrollWidth") <= 360
    assert page.get_log("browser") == []


def test_it_gives_up_on_noise_and_can_be_stopped(browse, serve):
    page = browse(serve(listen_seconds=5).base_url, hears=acoustics.noise(0, 20, RATE))
    press(page, Keys.SPACE)
    wait_for(page, "No match after 5 s")
    assert not page.find_element("id", "match").is_displayed()
    press(page, Keys.SPACE)
    wait_for(page, "Listening, ")
    assert text(page, "listen") == "Stop"
    press(page, Keys.SPACE)
    wait_for(page, "No match after")
    assert "5 s" not in text(page, "status")


def test_a_refused_or_missing_microphone_gets_advice(browse, client):
    page = browse(client.base_url, "use-fake-device-for-media-stream", "deny-permission-prompts")
    press(page, Keys.ENTER)
    wait_for(page, "allow it in the browser's settings")
    # No flag takes this machine's own microphone away.
    refuse = "() => Promise.reject(new DOMException('', 'NotFoundError'))"
    page.execute_script(f"navigator.mediaDevices.getUserMedia = {refuse}")
    press(page, Keys.ENTER)
    wait_for(page, "No microphone was found: connect one")


def test_from_another_machine_without_https_it_says_so_and_still_takes_files(browse, serve, tmp_path):
    port = serve(access=Access(is_local=False, token="secret")).base_url.port
    page = browse(f"http://laptop.test:{port}/?token=secret")
    wait_for(page, "--certificate and --key")
    page.execute_script(DROP, base64.b64encode(CLIP).decode())
    wait_for(page, "Found: 1.wav")
    (notes := tmp_path / "notes.txt").write_text("no sound")
    page.find_element("id", "file").send_keys(str(notes))
    wait_for(page, "is not audio in any known format")
    assert not page.find_element("id", "match").is_displayed()


def test_the_notebooks_recorder_gives_a_clip_that_is_found(browse, client, shared_index):
    notebook = json.loads((Path(__file__).parents[2] / "colab/1_identify.ipynb").read_text())
    recorder = "".join(notebook["cells"][-1]["source"]).split('"""')[1]
    recorded = browse(client.base_url, hears=tune(3)).execute_script(f"return ({recorder})(3)")
    assert shared_index.search(base64.b64decode(recorded["sound"])).match.track.endswith("3.wav")
