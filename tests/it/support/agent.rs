//! A running `enma watch`, `replay` or `hub`, and its API.

use std::net::TcpStream;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Message, WebSocket};
use ureq::http::{HeaderMap, HeaderName, Request};

use super::ENMA;
use super::network::{Process, Signal, wait_for};

const PATIENCE: Duration = Duration::from_secs(60);

/// It runs in the calling thread's network namespace: call `Host::enter` first for another.
pub struct Agent {
    pub process: Process,
    /// The dashboard's `127.0.0.1:PORT`.
    pub address: String,
    /// Sent with every call but [`Agent::call`].
    pub token: Option<String>,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Answer {
    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.text).unwrap_or_else(|_| panic!("not JSON: {self:?}"))
    }
}

impl Agent {
    /// Starts `enma ARGUMENTS`, on a free port unless they hold `--listen`.
    #[track_caller]
    pub fn start(arguments: &[&str]) -> Self {
        let listen = if arguments.contains(&"--listen") { &[][..] } else { &["--listen", "127.0.0.1:0"] };
        Self::launch(Command::new(ENMA).env_remove("ENMA_TOKEN").args(arguments).args(listen))
    }

    /// Starts any command that runs an agent, and waits for the address that it prints.
    #[track_caller]
    pub fn launch(command: &mut Command) -> Self {
        let process = Process::start(command);
        let address = wait_for("the dashboard's address", || {
            let output = process.output();
            assert!(!output.lines().any(|line| line.starts_with("enma: ") || line.starts_with("error: ")));
            Some(output.split_once("Dashboard: http://")?.1.split_once("/\n")?.0.to_owned())
        });
        Self { process, address, token: None }
    }

    pub fn with_token(self, token: &str) -> Self {
        Self { token: Some(token.to_owned()), ..self }
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// A request with exactly these headers.
    #[track_caller]
    pub fn call(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Answer {
        let client = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let client = client.timeout_global(Some(PATIENCE)).build().new_agent();
        let mut request = Request::builder().method(method).uri(self.url(path));
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        let done = match body {
            "" => client.run(request.body(()).unwrap()),
            body => client.run(request.body(body).unwrap()),
        };
        let (head, mut body) = done.unwrap().into_parts();
        Answer { status: head.status.as_u16(), headers: head.headers, text: body.read_to_string().unwrap() }
    }

    /// A request with the token, and a JSON body unless it is `Value::Null`.
    #[track_caller]
    pub fn send(&self, method: &str, path: &str, body: Value) -> Answer {
        let bearer = self.bearer();
        let mut headers = vec![("Content-Type", "application/json")];
        headers.extend(bearer.as_deref().map(|bearer| ("Authorization", bearer)));
        self.call(method, path, &headers, &if body.is_null() { String::new() } else { body.to_string() })
    }

    /// The body of a route that must answer 200, such as `/metrics`.
    #[track_caller]
    pub fn text(&self, path: &str) -> String {
        let answer = self.send("GET", path, Value::Null);
        assert_eq!(answer.status, 200, "{path}: {}", answer.text);
        answer.text
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        serde_json::from_str(&self.text(path)).unwrap()
    }

    /// Polls a route until its document satisfies `holds`.
    #[track_caller]
    pub fn wait_for(&self, path: &str, holds: impl Fn(&Value) -> bool) -> Value {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let answer = self.send("GET", path, Value::Null);
            if answer.status == 200 && holds(&answer.json()) {
                return answer.json();
            }
            assert!(Instant::now() < deadline, "gave up waiting on {path}, which says {}", answer.text);
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    #[track_caller]
    pub fn wait_for_server(&self, server: &str, holds: impl Fn(&Value) -> bool) -> Value {
        self.wait_for(&format!("/api/v1/servers/{server}"), holds)
    }

    #[track_caller]
    pub fn wait_for_output(&self, text: &str) {
        wait_for(text, || self.process.output().contains(text).then_some(()));
    }

    #[track_caller]
    pub fn stream(&self, path: &str) -> Stream {
        let bearer = self.bearer();
        let headers: Vec<_> = bearer.iter().map(|bearer| ("Authorization", bearer.as_str())).collect();
        self.try_stream(path, &headers).unwrap()
    }

    /// A WebSocket with exactly these headers, or the status that refused it.
    pub fn try_stream(&self, path: &str, headers: &[(&str, &str)]) -> Result<Stream, u16> {
        let socket = TcpStream::connect(&self.address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Stream::over(socket, &format!("ws://{}{path}", self.address), headers)
    }

    /// Sends SIGTERM and expects a clean exit.
    #[track_caller]
    pub fn stop(mut self) {
        self.process.signal(Signal::TERM);
        assert!(self.process.wait().success());
    }

    fn bearer(&self) -> Option<String> {
        self.token.as_ref().map(|token| format!("Bearer {token}"))
    }
}

pub struct Stream<S = TcpStream>(WebSocket<S>);

impl<S: std::io::Read + std::io::Write> Stream<S> {
    pub fn over(socket: S, url: &str, headers: &[(&str, &str)]) -> Result<Self, u16> {
        let mut request = url.into_client_request().unwrap();
        for (name, value) in headers {
            request.headers_mut().insert(name.parse::<HeaderName>().unwrap(), value.parse().unwrap());
        }
        match tungstenite::client(request, socket) {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(tungstenite::HandshakeError::Failure(tungstenite::Error::Http(refusal))) => {
                Err(refusal.status().as_u16())
            }
            Err(error) => panic!("{url}: {error}"),
        }
    }

    /// The next message, or `None` once the agent has closed the stream.
    pub fn next_text(&mut self) -> Option<String> {
        match self.0.read() {
            Ok(Message::Text(text)) => Some(text.to_string()),
            _ => None,
        }
    }

    /// Reads up to the first message that satisfies `holds`.
    #[track_caller]
    pub fn wait_for(&mut self, holds: impl Fn(&Value) -> bool) -> Value {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let message = serde_json::from_str(&self.next_text().expect("the stream has ended")).unwrap();
            if holds(&message) {
                return message;
            }
            assert!(Instant::now() < deadline, "gave up waiting on the stream, which says {message}");
        }
    }
}
