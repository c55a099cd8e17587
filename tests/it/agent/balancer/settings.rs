//! The `[dispatch]` section and `enma balancer-config`.

use enma::cli::config::Config;

use crate::support::enma;

#[test]
fn a_bad_value_is_named_with_its_line_and_its_fix() {
    for (text, wanted) in [
        ("[dispatch]\nfloor = 0", "from 1 to 100"),
        ("[dispatch]\nfloor = 300", "from 1 to 100"),
        ("[dispatch]\nstale_after = '100ms'", "at least \"1s\""),
        ("[dispatch]\nstate_dir = '/tmp'", "unknown key"),
        ("[[dispatch.haproxy]]\nsocket = 'localhost:9999'", "an IP address and a port"),
        ("[[dispatch.nginx]]\ntest_command = []\nfile = 'a'", "a program and its arguments"),
    ] {
        let error = format!("{:#}", Config::parse(text).unwrap_err());
        assert!(error.contains("line 2") && error.contains(wanted), "{error}");
    }
}

#[test]
fn the_lines_to_paste_come_from_the_configuration_under_safe_names() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let text = r#"
        dispatch.agent_check = "0.0.0.0:7000"
        server = [
            { address = "192.0.2.10:80", name = "web one;#", pool = "the shop" },
            { address = "[2001:db8::1]:443" },
        ]"#;
    std::fs::write(&file, text).unwrap();
    let done = enma().args(["balancer-config", "haproxy", "--config"]).arg(file.path()).assert().success();
    let printed = String::from_utf8_lossy(&done.get_output().stdout);
    for wanted in [
        "backend the_shop\n",
        "agent-addr 127.0.0.1 agent-port 7000",
        "server web_one__ 192.0.2.10:80 agent-send \"192.0.2.10:80\\n\"",
        "backend port_443\n",
    ] {
        assert!(printed.contains(wanted), "{printed}");
    }
}

#[test]
fn without_servers_it_says_how_to_name_them() {
    let done = enma().args(["balancer-config", "nginx"]).assert().failure();
    assert!(String::from_utf8_lossy(&done.get_output().stderr).contains("no servers: list them"));
}
