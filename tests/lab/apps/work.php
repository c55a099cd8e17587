<?php
// Waits about ?wait= ms (a database call), burns about ?cpu= ms of CPU time, and answers ?status=.
function cpu_ms() {
    $used = getrusage();
    return ($used["ru_utime.tv_sec"] + $used["ru_stime.tv_sec"]) * 1e3
        + ($used["ru_utime.tv_usec"] + $used["ru_stime.tv_usec"]) / 1e3;
}
$spread = mt_rand(50, 150) / 100;
usleep((int) (($_GET["wait"] ?? 0) * 1000 * $spread));
for ($until = cpu_ms() + ($_GET["cpu"] ?? 0) * $spread; cpu_ms() < $until;) {
    for ($i = 0; $i < 2000; $i++);
}
http_response_code((int) ($_GET["status"] ?? 200));
echo str_repeat("item ", mt_rand(40, 600));
