//! What gRPC adds to HTTP/2: a status of its own, and methods that are quiet by design.

use std::hash::{DefaultHasher, Hasher};

use crate::base::time::Span;
use crate::sensor::event::{Blame, Failure};

/// A method whose response goes on after this long a pause is a stream of events.
pub const PAUSE: Span = Span::seconds(1);
/// How the API guidelines of gRPC's users begin the names of such methods, so that their first calls are known too.
const QUIET_VERBS: [&[u8]; 4] = [b"Watch", b"Subscribe", b"Listen", b"Stream"];

/// By code, from 1. The server's faults are those of OpenTelemetry's conventions, and shed load.
const STATUSES: [(&str, Blame); 16] = [
    ("CANCELLED", Blame::Caller),
    ("UNKNOWN", Blame::Service),
    ("INVALID_ARGUMENT", Blame::Caller),
    ("DEADLINE_EXCEEDED", Blame::Service),
    ("NOT_FOUND", Blame::Caller),
    ("ALREADY_EXISTS", Blame::Caller),
    ("PERMISSION_DENIED", Blame::Caller),
    ("RESOURCE_EXHAUSTED", Blame::Service),
    ("FAILED_PRECONDITION", Blame::Caller),
    ("ABORTED", Blame::Caller),
    ("OUT_OF_RANGE", Blame::Caller),
    ("UNIMPLEMENTED", Blame::Service),
    ("INTERNAL", Blame::Service),
    ("UNAVAILABLE", Blame::Service),
    ("DATA_LOSS", Blame::Service),
    ("UNAUTHENTICATED", Blame::Caller),
];

/// Of a `grpc-status` field.
pub fn failure(status: &[u8]) -> Option<Failure> {
    let code: usize = str::from_utf8(status).ok()?.parse().ok()?;
    STATUSES.get(code.checked_sub(1)?).map(|&(name, blame)| Failure { blame, name })
}

/// The hash of a method's path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Method(u32);

impl Method {
    pub fn of(content_type: &[u8], path: &[u8]) -> Option<Self> {
        (content_type.starts_with(b"application/grpc") && !path.is_empty()).then(|| {
            let mut hasher = DefaultHasher::new();
            hasher.write(path);
            Self(hasher.finish() as u32)
        })
    }
}

/// The latest methods that have shown themselves to be quiet on a connection.
#[derive(Default)]
pub struct QuietMethods(Vec<Method>);

impl QuietMethods {
    const MOST: usize = 16;

    pub fn learn(&mut self, method: Method) {
        if !self.0.contains(&method) {
            self.0.truncate(Self::MOST - 1);
            self.0.insert(0, method);
        }
    }

    pub fn contains(&self, method: Method, path: &[u8]) -> bool {
        let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or_default();
        self.0.contains(&method) || QUIET_VERBS.iter().any(|verb| name.starts_with(verb))
    }
}
