//! What stands at the other end of a connection. Each test has its own network, so ports are free.

use std::collections::{HashMap, VecDeque};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use crate::support::network::{Host, wait_for};

/// Moves the test into a network with nothing but a loopback.
pub fn isolate() -> Host {
    let host = Host::new();
    host.enter();
    host
}

/// Writes `ca.pem`, and `server.pem` with `server.key` for 127.0.0.1.
pub fn make_certificates(host: &Host, folder: &Path) {
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
    host.run(&format!(
        "cd {} && {new} -subj /CN=authority -keyout ca.key -out ca.pem && \
         {new} -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
             -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE",
        folder.display()
    ));
}

#[derive(Clone, Debug)]
pub struct Post {
    pub at: Instant,
    pub path: String,
    /// By lower-case name.
    pub headers: HashMap<String, String>,
    pub text: String,
    pub json: Value,
}

/// A webhook's receiver. It gives the scripted answers in turn, and then 202.
pub struct Hook {
    pub url: String,
    posts: Arc<Mutex<Vec<Post>>>,
}

impl Hook {
    /// The answer that never comes.
    pub const HANG: &str = "";

    /// An answer is a status line's tail and any headers: `429 Slow Down\r\nRetry-After: 2`.
    pub fn start(answers: &[&'static str]) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let hook = Self { url: format!("http://{}", listener.local_addr().unwrap()), posts: Arc::default() };
        let (posts, mut answers) = (hook.posts.clone(), VecDeque::from(answers.to_vec()));
        std::thread::spawn(move || {
            let mut hung = Vec::new();
            for mut stream in listener.incoming().flatten() {
                let Some(post) = read_post(&stream) else { continue };
                let path = post.path.clone();
                posts.lock().unwrap().push(post);
                match answers.pop_front().unwrap_or("202 Accepted") {
                    Self::HANG => hung.push(stream),
                    // Like many real servers, it quotes the path.
                    answer => {
                        drop(write!(stream, "HTTP/1.1 {answer}\r\nConnection: close\r\n\r\nPOST {path}"))
                    }
                }
            }
        });
        hook
    }

    pub fn posts(&self) -> Vec<Post> {
        self.posts.lock().unwrap().clone()
    }

    #[track_caller]
    pub fn wait_for(&self, count: usize) -> Vec<Post> {
        wait_for(&format!("{count} posts"), || Some(self.posts()).filter(|posts| posts.len() >= count))
    }

    pub fn titles(&self) -> Vec<String> {
        self.posts().iter().map(|post| post.json["title"].as_str().unwrap().to_owned()).collect()
    }
}

fn read_post(stream: &TcpStream) -> Option<Post> {
    let mut reader = BufReader::new(stream);
    let mut head = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let path = head.next()?.strip_prefix("POST ")?.split(' ').next()?.to_owned();
    let header =
        |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let headers: HashMap<_, _> = head.filter_map(header).collect();
    let mut text = String::new();
    reader.take(headers.get("content-length")?.parse().ok()?).read_to_string(&mut text).ok()?;
    Some(Post { at: Instant::now(), path, headers, json: serde_json::from_str(&text).ok()?, text })
}
