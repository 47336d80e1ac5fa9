"""The page in real Chromium, which can reach nothing but the server that the tests start."""

import logging
import shutil
import threading
from contextlib import contextmanager
from secrets import token_hex

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait
from werkzeug.serving import make_server

from jaxbeat.review.server import make_app

ARGUMENTS = [
    *("--headless", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage", "--mute-audio"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    *("--window-size=1280,800", "--autoplay-policy=no-user-gesture-required"),
]
# Keys that all arrive before the page has had any answer. Each may say how long ago it was pressed.
AT_ONCE = """
const [keys, from, done] = arguments;
const $ = (id) => document.getElementById(id);
if (from && !$("play").matches(".on")) $("play").click();
while (parseFloat($("clock").value.slice(2)) < from) await new Promise(requestAnimationFrame);
for (const [key, seconds = 0] of keys) {
  const event = new KeyboardEvent("keydown", { key, bubbles: true });
  Object.defineProperty(event, "timeStamp", { value: performance.now() - 1000 * seconds });
  document.activeElement.dispatchEvent(event);
}
if (from) $("play").click();
done();
"""
HANDLES, WAVEFORM = 54, 120  # pixels from the top of the timeline


@contextmanager
def chromium():
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("needs chromium and chromium-driver")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for argument in ARGUMENTS:
        options.add_argument(argument)
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {
            "SE_OFFLINE": "true",
            "SE_AVOID_STATS": "true",
            "no_proxy": "*",
        }.items():
            patch.setenv(name, value)
        service = webdriver.ChromeService(shutil.which("chromedriver"))
        with webdriver.Chrome(options, service) as driver:
            yield driver


class Page:
    """One browser and one server, which show one library after another."""

    def __init__(self, driver):
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        self.driver, self.server = driver, make_server("127.0.0.1", 0, None, threaded=True)
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()

    def show(self, library, *, labels=False):
        token, port = token_hex(), self.server.port
        about = {"folder": "music", "labels": labels}
        self.driver.get("about:blank")
        self.server.app = make_app(library, about, token=token, port=port)
        self.driver.get(f"http://127.0.0.1:{port}/{token}/")
        self.until("$('#bpm').value")

    def value(self, expression):
        script = f"const $ = (q) => document.querySelector(q); return {expression}"
        return self.driver.execute_script(script)

    def wait(self, holds, what=""):
        WebDriverWait(self.driver, 60, 0.05).until(lambda _: holds(), what)

    def until(self, expression):
        self.wait(lambda: self.value(expression), expression)

    def shown(self, selector):
        return self.value(f"$({selector!r}).checkVisibility() ? $({selector!r}).textContent : ''")

    def says(self, selector, words):
        self.wait(lambda: words in self.shown(selector), f"{selector} never said {words!r}")

    def has_tempo(self, bpm):
        self.until(f"$('#bpm').value == '{bpm:.2f}'")

    def settle(self):
        """Until every action has had its answer."""
        ask = "import('./page/song.js').then(({ pending }) => arguments[0](pending.requests))"
        self.wait(lambda: not self.driver.execute_async_script(ask))

    def press(self, *keys):
        ActionChains(self.driver).send_keys(*keys).perform()

    def press_at_once(self, *keys, playing_at=0):
        """With `playing_at`, the song first plays on to that second, and stops after the keys."""
        keys = [(key,) if isinstance(key, str) else key for key in keys]
        self.driver.execute_async_script(AT_ONCE, keys, playing_at)

    @property
    def time(self):
        minutes, seconds = self.value("$('#clock').value").split()[0].split(":")
        return 60 * int(minutes) + float(seconds)

    def listen(self):
        self.point(0.1).click().perform()
        self.wait(lambda: self.time < 1.4)
        self.press_at_once(playing_at=1.5)

    def point(self, seconds, down=WAVEFORM, span=10):
        """Moves the mouse to that time, with `span` seconds from the start in view."""
        canvas = self.driver.find_element("id", "timeline")
        size = canvas.size
        place = round((seconds / span - 0.5) * size["width"]), down - size["height"] // 2
        return ActionChains(self.driver, duration=0).move_to_element_with_offset(canvas, *place)

    def drag(self, start, end, down=WAVEFORM):
        self.point(start, down).click_and_hold().perform()
        self.point(end, down).release().perform()

    def click(self, selector):
        self.driver.find_element("css selector", selector).click()
