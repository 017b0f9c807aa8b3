"""The page in real Chromium and Firefox, with a file as its microphone."""

import base64
import contextlib
import json
import os
import shutil
import threading
from pathlib import Path

import pytest
import trustme
from selenium import webdriver
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from afp_jax.audio.simulation import acoustics
from afp_jax.serve.access import Access
from afp_jax.serve.server import Tls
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
const meter = document.getElementById("level");
setInterval(() => (window.loudest = Math.max(window.loudest, meter.value)), 20);
"""
DROP = """
const dataTransfer = new DataTransfer();
dataTransfer.items.add(new File([Uint8Array.from(atob(arguments[0]), (one) => one.charCodeAt())], "clip.wav"));
document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
"""


# Firefox's fake microphone gives only a tone, so there the sound is played into a stream of the page's own.
PLAYER = """
const bytes = Uint8Array.from(atob(arguments[0]), (one) => one.charCodeAt());
const ask = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
navigator.mediaDevices.getUserMedia = async (wanted) => {
  const [real, context] = [await ask(wanted), new AudioContext()];
  const [source, output] = [context.createBufferSource(), context.createMediaStreamDestination()];
  source.buffer = await context.decodeAudioData(bytes.slice().buffer);
  source.connect(output);
  source.start();
  output.stream.getAudioTracks()[0].getSettings = () => real.getAudioTracks()[0].getSettings();
  return output.stream;
};
"""
only_chromium = pytest.mark.parametrize("browse", ["chromium"], indirect=True)


def firefox():
    options, driver = webdriver.FirefoxOptions(), shutil.which("geckodriver")
    assert driver, "these tests need firefox and geckodriver on the path"
    options.binary_location = shutil.which("firefox") or shutil.which("firefox-esr") or ""
    options.accept_insecure_certs = True
    for flag in ("--headless", "--width=500", "--height=900"):
        options.add_argument(flag)
    preferences = {"network.dns.disabled": True, "network.proxy.type": 0, "media.autoplay.default": 0}
    preferences |= {"media.navigator.streams.fake": True, "media.navigator.permission.disabled": True}
    preferences["media.cubeb.force_mock_context"] = True  # Without a sound card, no audio would flow.
    for name, value in preferences.items():
        options.set_preference(name, value)
    return webdriver.Firefox(options, webdriver.FirefoxService(driver))


@pytest.fixture(params=["chromium", "firefox"])
def browse(request, tmp_path):
    with contextlib.ExitStack() as stack:

        def open_page(url, *flags, hears=None):
            if request.param == "firefox":
                (page := stack.enter_context(firefox())).get(str(url))
                if hears is not None:
                    page.execute_script(PLAYER, base64.b64encode(sndfile(hears, RATE)).decode())
                return page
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
            options.accept_insecure_certs = True
            options.add_experimental_option("mobileEmulation", {"deviceMetrics": {"width": 360, "height": 740}})
            page = stack.enter_context(webdriver.Chrome(options, webdriver.ChromeService(driver)))
            page.get(str(url))
            return page

        yield open_page


def text(page, name):
    return page.find_element("id", name).text


def wait_for(page, words):
    with contextlib.suppress(Exception):
        WebDriverWait(page, 40, 0.1).until(lambda _: words in text(page, "status"))
    assert words in text(page, "status")


def drop(page, data):
    page.execute_script(DROP, base64.b64encode(data).decode())


def listen(page):
    page.find_element("id", "listen").click()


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
    settings, state, loudest = page.execute_script("return [settings, track.readyState, window.loudest]")
    assert [settings[name] for name in ("echoCancellation", "noiseSuppression", "autoGainControl")] == [False] * 3
    assert (state, loudest > 0.2) == ("ended", True)
    assert text(page, "candidates") == ""
    press(page, Keys.TAB, Keys.TAB, Keys.ENTER)
    assert ".wav" in text(page, "candidates")
    WebDriverWait(page, 60).until(lambda _: page.find_element("id", "picture").get_property("naturalWidth"))
    assert page.execute_script("return document.documentElement.scrollWidth") <= page.execute_script(
        "return innerWidth"
    )
    assert (
        text(page, "named") + text(page, "where") == f"<b>Band</b> \u2013 {TITLE}, matching from {text(page, 'place')}"
    )
    assert page.name == "firefox" or page.get_log("browser") == []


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


@only_chromium
def test_a_refused_or_missing_microphone_gets_advice(browse, client):
    page = browse(client.base_url, "use-fake-device-for-media-stream", "deny-permission-prompts")
    press(page, Keys.ENTER)
    wait_for(page, "allow it in the browser's settings")
    # No flag takes this machine's own microphone away.
    refuse = "() => Promise.reject(new DOMException('', 'NotFoundError'))"
    page.execute_script(f"navigator.mediaDevices.getUserMedia = {refuse}")
    press(page, Keys.ENTER)
    wait_for(page, "No microphone was found: connect one")


@only_chromium
def test_from_another_machine_without_https_it_says_so_and_still_takes_files(browse, serve, tmp_path):
    port = serve(access=Access(is_local=False, token="secret")).base_url.port
    page = browse(f"http://laptop.test:{port}/?token=secret")
    wait_for(page, "--certificate and --key")
    drop(page, CLIP)
    wait_for(page, "Found: 1.wav")
    (notes := tmp_path / "notes.txt").write_text("no sound")
    page.find_element("id", "file").send_keys(str(notes))
    wait_for(page, "is not audio in any known format")
    assert not page.find_element("id", "match").is_displayed()


@only_chromium
def test_the_notebooks_recorder_gives_a_clip_that_is_found(browse, client, shared_index):
    notebook = json.loads((Path(__file__).parents[2] / "colab/1_identify.ipynb").read_text())
    recorder = "".join(notebook["cells"][-1]["source"]).split('"""')[1]
    recorded = browse(client.base_url, hears=tune(3)).execute_script(f"return ({recorder})(3)")
    assert shared_index.search(base64.b64decode(recorded["sound"])).match.track.endswith("3.wav")


def test_a_dropped_file_gets_its_track_or_the_true_cause(browse, serve):
    client = serve(body_bytes=300_000, sound_seconds=6)
    page = browse(client.base_url)
    drop(page, sndfile(tune(2), RATE))  # It is over both limits.
    wait_for(page, "Found: 2.wav")
    drop(page, sndfile(cut(tune(40), 0, 5), RATE))
    wait_for(page, "No match")
    assert ".wav" not in page.find_element("tag name", "main").text.replace("clip.wav", "")
    drop(page, bytes(400_000))
    wait_for(page, "clip.wav is over the limit of 0.3 MiB")
    page.execute_script("DataTransferItem.prototype.webkitGetAsEntry = () => ({ isDirectory: true })")
    drop(page, b"")
    wait_for(page, "is a folder")
    client.server.should_exit = True
    client.thread.join()
    listen(page)
    wait_for(page, "The server does not answer")


def test_with_https_and_a_token_it_listens_even_if_the_socket_is_refused(browse, serve, tmp_path):
    certificate, tls = trustme.CA().issue_cert("127.0.0.1"), Tls(tmp_path / "certificate.pem", tmp_path / "key.pem")
    certificate.cert_chain_pems[0].write_to_path(tls.certificate)
    certificate.private_key_pem.write_to_path(tls.key)
    port = serve(access=Access(is_local=False, token="secret"), tls=tls).base_url.port
    page = browse(f"https://127.0.0.1:{port}/?token=secret", hears=tune(3))
    listen(page)
    wait_for(page, "Found: 3.wav")
    page.execute_script(
        "const Real = WebSocket; WebSocket = class extends Real { constructor(url) { super(url + 'x'); } }"
    )
    listen(page)
    wait_for(page, "Listening")
    wait_for(page, "Found: 3.wav")
    page.execute_script("history.replaceState(null, '', '?token=old')")
    drop(page, CLIP)
    wait_for(page, "The token is out of date")
    page.refresh()
    assert "use the link that afp serve printed" in text(page, "status")


@only_chromium
def test_it_gives_up_on_a_server_that_is_suspended_and_turns_the_microphone_off(browse, serve):
    client, resumed = serve(), threading.Event()
    page = browse(client.base_url, hears=acoustics.noise(0, 20, RATE))
    page.execute_script(SPY)
    listen(page)
    wait_for(page, "Listening, ")
    client.server.servers[0].get_loop().call_soon_threadsafe(resumed.wait, 60)
    try:
        wait_for(page, "The server does not answer")
    finally:
        resumed.set()
    assert (page.execute_script("return track.readyState"), text(page, "listen")) == ("ended", "Listen")
