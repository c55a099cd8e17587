"""Healthy servers whose traffic looks like trouble."""

from signal import SIGUSR1

from clients import Stream
from scenario import Scenario
from servers import apache, gunicorn, nginx, node


def site(slowdown: float = 1) -> list[str]:
    return [f"{path}?wait={wait * slowdown:.0f}" for path, wait in (("/home", 50), ("/list", 90), ("/item", 70))]


STEADY = Stream(0, 60, 20, site())

SCENARIOS = {
    "healthy-new-slow-page": Scenario(
        "a new page that takes 3 s goes live on Apache, and soon draws a third of the requests",
        apache(100),
        [STEADY, Stream(20, 60, 10, ["/recommendations?wait=3000"], slow_by_design=True)],
    ),
    "healthy-slower-mix": Scenario(
        "nearly all visitors move from quick pages to a search that was always ten times slower",
        nginx(),
        [
            Stream(0, 20, 30, site()),
            Stream(20, 60, 2, site()),
            Stream(0, 20, 1, ["/search?wait=700"], slow_by_design=True),
            Stream(20, 60, 28, ["/search?wait=700"], slow_by_design=True),
        ],
    ),
    "healthy-slower-release": Scenario(
        "a release makes every page of Gunicorn's application 1.8 times slower, for good",
        gunicorn(2, threads=16),
        [Stream(0, 25, 25, site()), Stream(25, 80, 25, site(1.8), slow_by_design=True), Stream(0, 80, 2, ["/health"])],
        fault_at=25,
    ),
    "healthy-much-slower-release": Scenario(
        "a release makes every page of Node.js three times slower, for good, and nothing queues",
        node(),
        [
            Stream(0, 25, 8, site(), requests=4, think=0.2),
            Stream(25, 80, 8, site(3), requests=4, think=0.2, slow_by_design=True),
        ],
        fault_at=25,
    ),
    "healthy-error-bursts": Scenario(
        "a scanner draws 404s from nginx, and then one broken page answers 500",
        nginx(),
        [
            STEADY,
            Stream(20, 30, 90, [f"/admin{n}.php?status=404" for n in range(500)], slow_by_design=True),
            Stream(35, 50, 15, ["/checkout?wait=5&status=500"], slow_by_design=True),
        ],
    ),
    "healthy-big-transfers": Scenario(
        "nginx starts to take 2 MB uploads and to send 3 MB downloads, each for several seconds",
        nginx(),
        [
            STEADY,
            Stream(20, 40, 1.5, ["/upload?wait=60"], upload=2_000_000, slow_by_design=True),
            Stream(20, 40, 1.5, ["/media/film.mp4"], slow_by_design=True),
        ],
    ),
    "healthy-big-transfers-tls": Scenario(
        "nginx with TLS starts to take 1.5 MB uploads and to send 3 MB downloads",
        nginx(tls=True),
        [
            Stream(0, 60, 8, site()),
            Stream(20, 40, 1.5, ["/upload?wait=60"], upload=1_500_000, slow_by_design=True),
            Stream(20, 40, 0.3, ["/media/film.mp4"], slow_by_design=True),
        ],
        tls=True,
    ),
    "healthy-apache-graceful": Scenario(
        "Apache is restarted gracefully twice",
        apache(30),
        [STEADY],
        events=tuple((at, lambda s: s.tell(SIGUSR1)) for at in (20, 38)),
    ),
    "healthy-impatient-clients": Scenario(
        "a search box starts to cancel its requests to Node.js after 60 ms, as its users type",
        node(),
        [STEADY, Stream(20, 45, 30, ["/suggest?wait=150"], timeout=0.06, slow_by_design=True)],
    ),
    "healthy-very-lossy-tls": Scenario(
        "Apache with TLS is fine, but the path has 140 ms round trips and loses 5% of packets",
        apache(100, tls=True),
        [Stream(0, 60, 6, site(), requests=3, think=0.2, timeout=20)],
        tls=True,
        rtt_ms=140,
        loss=0.05,
    ),
}
