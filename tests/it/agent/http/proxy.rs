//! Behind a real nginx at an HTTPS sub-path, set up with the lines of `docs/running/access.md`.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

use super::{TOKEN, file_with, replay};
use crate::support::agent::Stream;
use crate::support::network::{Host, Nginx};
use crate::support::repository;

const ORIGIN: &str = "https://ops.example.org";

fn start_nginx(host: &Host, folder: &Path) -> Nginx {
    let folder = folder.display();
    host.run(&format!(
        "cd {folder} && openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 \
         -subj /CN=ops.example.org -addext subjectAltName=DNS:ops.example.org \
         -addext basicConstraints=critical,CA:FALSE -keyout key.pem -out certificate.pem"
    ));
    let page = std::fs::read_to_string(repository("docs/running/access.md")).unwrap();
    let location = page.split("```nginx\n").nth(1).unwrap().split("```").next().unwrap();
    let keys = format!("ssl_certificate {folder}/certificate.pem; ssl_certificate_key {folder}/key.pem;");
    Nginx::with_config(host, 443, &format!("server {{ listen 127.0.0.1:443 ssl; {keys}\n{location} }}"))
}

/// curl as a browser: it checks the certificate and keeps cookies by their rules. Gives status and body.
fn browse(folder: &Path, path: &str, more: &[&str]) -> (u16, String) {
    let mut curl = Command::new("curl");
    curl.current_dir(folder).args(["-sSL", "--noproxy", "*", "--resolve", "ops.example.org:443:127.0.0.1"]);
    curl.args(["--cacert", "certificate.pem", "-b", "jar", "-c", "jar", "-w", "%{http_code}"]);
    let output =
        String::from_utf8(curl.args(more).arg(format!("{ORIGIN}{path}")).output().unwrap().stdout).unwrap();
    let (body, status) = output.split_at(output.len() - 3);
    (status.parse().unwrap(), body.to_owned())
}

fn connect(folder: &Path) -> StreamOwned<ClientConnection, TcpStream> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(folder.join("certificate.pem")).unwrap()).unwrap();
    #[allow(deprecated, reason = "the program itself uses this provider")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions().unwrap();
    let config = Arc::new(config.with_root_certificates(roots).with_no_client_auth());
    let session = ClientConnection::new(config, "ops.example.org".try_into().unwrap()).unwrap();
    StreamOwned::new(session, crate::support::network::connect("127.0.0.1:443").unwrap())
}

#[test]
fn the_page_the_log_in_the_api_and_the_stream_work_at_a_sub_path() {
    let (host, folder) = (Host::new(), tempfile::tempdir().unwrap());
    let folder = folder.path();
    host.enter();
    let (_file, token) = file_with(TOKEN);
    let url = format!("{ORIGIN}/enma/");
    let _agent = replay(&["--paused", "--listen", "127.0.0.1:7670", "--url", &url, "--token-file", &token]);
    let _nginx = start_nginx(&host, folder);
    let post = |route: &str, origin: &str, body: &str| {
        let more = ["-H", &format!("Origin: {origin}"), "-H", "Content-Type: application/json", "-d", body];
        browse(folder, &format!("/enma/api/v1/{route}"), &more).0
    };

    let (status, page) = browse(folder, "/enma", &[]);
    let script = page.split("src=\"").nth(1).unwrap().split('"').next().unwrap();
    assert_eq!((status, browse(folder, &format!("/enma/{script}"), &[]).0), (200, 200));

    assert_eq!(browse(folder, "/enma/api/v1/status", &[]).0, 401);
    assert_eq!(post("session", ORIGIN, &format!(r#"{{"token": "{TOKEN}"}}"#)), 204);
    assert_eq!(browse(folder, "/enma/api/v1/servers/%5B2001:db8::1%5D%3A443/series", &[]).0, 200);
    assert_eq!(post("replay", ORIGIN, r#"{"speed": 2}"#), 200);
    assert_eq!(post("replay", "https://other.example.org", r#"{"speed": 3}"#), 403);

    let jar = std::fs::read_to_string(folder.join("jar")).unwrap();
    let fields: Vec<&str> = jar.lines().last().unwrap().split('\t').collect();
    assert_eq!(
        (fields[2].trim_end_matches('/'), fields[3]),
        ("/enma/api/v1", "TRUE"),
        "its path, and Secure"
    );
    let headers = [("Origin", ORIGIN), ("Cookie", &fields[5..].join("="))];
    let mut stream =
        Stream::over(connect(folder), "wss://ops.example.org/enma/api/v1/stream", &headers).unwrap();
    assert_eq!(stream.wait_for(|_| true)["status"]["replay"]["speed"], 2.0);
}
