//! The upstream file, against a real nginx.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use tempfile::TempDir;

use super::rig::{FRONT, Rig, SERVERS, drained, enter_site, measured, pasted, wait_for_split};
use crate::support::network::{Nginx, get, wait_until};

struct Site {
    front: Nginx,
    file: PathBuf,
    original: String,
    _servers: Nginx,
    _folder: TempDir,
}

impl Site {
    fn start() -> Self {
        Self::with_upstream(pasted(&["nginx"]))
    }

    fn with_upstream(original: String) -> Self {
        let (host, servers) = enter_site();
        let folder = TempDir::new().unwrap();
        let file = folder.path().join("upstreams.conf");
        fs::write(&file, &original).unwrap();
        fs::set_permissions(&file, fs::Permissions::from_mode(0o664)).unwrap();
        let http = format!(
            "include {}; server {{ listen {FRONT}; location / {{ proxy_pass http://web; }} }}",
            file.display()
        );
        let front = Nginx::with_config(&host, 80, &http);
        Self { front, file, original, _servers: servers, _folder: folder }
    }

    fn config(&self, reload_interval: &str) -> String {
        let nginx = format!("'/usr/sbin/nginx', '-e', 'stderr', '-c', '{}'", self.front.config().display());
        format!(
            "[[dispatch.nginx]]\nfile = '{}'\nreload_interval = '{reload_interval}'
            test_command = [{nginx}, '-t']\nreload_command = [{nginx}, '-s', 'reload']",
            self.file.display()
        )
    }

    fn text(&self) -> String {
        fs::read_to_string(&self.file).unwrap()
    }
}

#[test]
fn nginx_follows_the_table_and_gets_its_file_back() {
    let site = Site::start();
    let rig = Rig::start(&site.config("1s"));
    rig.set_weights([measured(25), measured(100), drained()]);
    wait_for_split([20, 80, 0]);
    assert_eq!(fs::metadata(&site.file).unwrap().permissions().mode() & 0o777, 0o664);

    rig.set([0, 100, 100]);
    wait_until("a trickle", || site.text().contains("127.0.0.11:8080 weight=1;"));
    rig.stop();
    assert_eq!(site.text(), site.original);
    wait_for_split([33, 33, 33]);
}

#[test]
fn under_a_hash_only_the_clients_of_a_server_that_goes_out_are_moved() {
    for method in ["ip_hash;", "hash $uri;"] {
        let site = Site::with_upstream(pasted(&["nginx"]).replace("}", &format!("{method}\n}}")));
        let homes = || Vec::from_iter((0..60).map(|n| get(FRONT, &format!("/{n}")).unwrap().body));
        let before = homes();
        let rig = Rig::start(&site.config("1s"));
        rig.set([90, 100, 100]);
        rig.wait_for_warning("only taken in or out");
        rig.wait_for_rounds();
        assert_eq!(site.text(), site.original);

        rig.set(SERVERS.map(|server| if server == before[0] { 0 } else { 50 }));
        wait_until("the server to go out", || !homes().contains(&before[0]));
        assert!(before.iter().zip(homes()).all(|(old, new)| *old == before[0] || *old == new));
    }
}

#[test]
fn reloads_are_rate_limited_but_for_the_last() {
    let site = Site::start();
    let rig = Rig::start(&site.config("1h"));
    rig.set([50, 100, 100]);
    wait_for_split([20, 40, 40]);
    rig.set([10, 100, 100]);
    rig.wait_for_rounds();
    assert!(site.text().contains("weight=50;"));
    rig.stop();
    assert_eq!(site.text(), site.original);
}

#[test]
fn a_failed_test_puts_the_file_back_and_is_retried() {
    let site = Site::start();
    let sound = fs::read_to_string(site.front.config()).unwrap();
    fs::write(site.front.config(), format!("{sound} nonsense;")).unwrap();
    let rig = Rig::start(&site.config("1s"));
    rig.set([50, 100, 100]);
    rig.wait_for_error("unknown directive \"nonsense\"");
    wait_until("the old file", || site.text() == site.original);
    wait_for_split([33, 33, 33]);

    fs::write(site.front.config(), sound).unwrap();
    wait_for_split([20, 40, 40]);
    rig.wait_for_status("the error to clear", |status| status.error.is_none());
}

#[test]
fn the_next_run_undoes_a_killed_one_and_keeps_an_operators_down() {
    let site = Site::start();
    let killed = Rig::start(&site.config("1s"));
    killed.set([50, 100, 100]);
    wait_for_split([20, 40, 40]);
    drop(killed);
    fs::write(&site.file, site.text().replace("13:8080 weight=100", "13:8080 weight=100 down")).unwrap();

    let _next = Rig::start(&site.config("1s"));
    wait_for_split([50, 50, 0]);
}

#[test]
fn a_dry_run_writes_nothing_and_a_missing_file_is_reported() {
    let site = Site::start();
    let rig = Rig::start(&format!("dispatch.dry_run = true\n{}", site.config("1s")));
    rig.set([50, 100, 100]);
    rig.wait_for_status("the plan", |status| {
        status.detail == "dry run: would set 127.0.0.11:8080 to weight 50"
    });
    assert_eq!(site.text(), site.original);

    fs::remove_file(&site.file).unwrap();
    rig.wait_for_error("cannot read");
}
