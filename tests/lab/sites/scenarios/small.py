"""Short recordings at low rates, which pcaps/sites keeps for the tests."""

from sites import programs
from sites.network import BOTS
from sites.parts import (
    APP1,
    APP2,
    BROWSE,
    EDGE_TLS,
    POSTGRES,
    SHOP,
    WORK,
    dropped,
    lock,
    one_box,
    one_host,
    redeployed,
    run,
    shop,
)
from sites.scenario import Scenario, Stream

SCENARIOS = {
    "site-small-table-lock": Scenario(
        "a migration locks a table for 10 s",
        shop(3),
        [Stream(0, 62, 15, SHOP)],
        (POSTGRES,),
        fault_at=30,
        events=((30, run(lock(10))),),
    ),
    "box-small-table-lock": Scenario(
        "a migration locks a table, with everything on one machine",
        one_box(4),
        [Stream(0, 62, 14, BROWSE, pool=4)],
        ("127.0.0.1:5432",),
        fault_at=30,
        tap=("edge", "any"),
        events=((30, run(lock(10, at="127.0.0.1:5432"), "edge")),),
    ),
    "site-small-lossy-link": Scenario(
        "a third of the packets to the database are lost",
        shop(5),
        [Stream(0, 62, 14, SHOP, pool=4)],
        (POSTGRES,),
        ("packet_loss",),
        fault_at=30,
        events=dropped(30, 42, "db", "numgen random mod 3 0"),
    ),
    "site-small-crawler": Scenario(
        "one crawler takes every worker, through HAProxy",
        shop(3),
        [
            Stream(0, 66, 12, SHOP, pool=12),
            Stream(
                30,
                42,
                10,
                ["/export/{n}?wait=650"],
                sources=(BOTS[3],),
                headers={"user-agent": "ExampleBot/2.1"},
                judged=False,
            ),
        ],
        (APP1, APP2),
        ("process_shortage",),
        fault_at=30,
        client=BOTS[3],
    ),
    "site-small-healthy-rolling-deploy": Scenario(
        "each application server in turn is drained, restarted and put back",
        shop(4),
        [Stream(0, 64, 12, SHOP, pool=4)],
        fault_at=25,
        events=(*redeployed(25, "app1"), *redeployed(42, "app2")),
        planned=(APP1, APP2),
    ),
    "edge-small-http2-queue": Scenario(
        "workers run out behind Caddy, on two HTTP/2 connections",
        one_host(programs.caddy, 2, MOST_ITEMS="100"),
        [Stream(0, 66, 8, WORK, 443, "http2", pool=2), Stream(30, 42, 22, WORK, 443, "http2", pool=2)],
        (EDGE_TLS,),
        ("process_shortage",),
        fault_at=30,
    ),
}
