//! Routes: a host and a path without its query, with ids folded.

use std::hash::{BuildHasher, Hasher};
use std::sync::Arc;

use crate::base::text::printable;
use crate::sensor::event::{host_of, without_secrets};

const MAX_HOST_CHARACTERS: usize = 100;
const MAX_PATH_CHARACTERS: usize = 160;
const FOLDED: &[u8] = b"{id}";

/// A route's identity. It is the same on every shard and in every release, since baselines are
/// stored under it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteKey(pub u64);

impl RouteKey {
    pub const OVERFLOW: Self = Self(0);
}

#[derive(Debug, PartialEq, Eq)]
pub struct Route {
    pub key: RouteKey,
    pub host: Arc<str>,
    /// `None` under TLS.
    pub path: Option<Arc<str>>,
}

impl Route {
    /// `path` holds no query.
    pub fn new(host: &[u8], path: &[u8]) -> Self {
        let host: Arc<str> = printable(&host_of(host).to_ascii_lowercase(), MAX_HOST_CHARACTERS).into();
        let path: Option<Arc<str>> = (!path.is_empty())
            .then(|| printable(&fold_ids(&without_secrets(path)), MAX_PATH_CHARACTERS).into());
        let name = host.bytes().chain([b' ']).chain(path.as_deref().unwrap_or_default().bytes());
        Self { key: RouteKey(fnv1a(name)), host, path }
    }

    /// A statement's shape or a command, which its reader has already cleared of values.
    pub fn operation(text: &[u8]) -> Self {
        let path: Option<Arc<str>> = (!text.is_empty()).then(|| printable(text, MAX_PATH_CHARACTERS).into());
        Self { key: RouteKey(fnv1a(b" ".iter().chain(text).copied())), host: "".into(), path }
    }

    /// Where the routes past a server's limit are counted.
    pub fn overflow() -> Self {
        Self { key: RouteKey::OVERFLOW, host: "".into(), path: Some("(other routes)".into()) }
    }

    /// The path or, under TLS, the host; `None` where neither was seen.
    pub fn label(&self) -> Option<&str> {
        self.path.as_deref().or(Some(&*self.host).filter(|host| !host.is_empty()))
    }
}

/// A keyed hash of the spelling, by which a route is found again without folding it.
#[inline(always)]
pub fn spelling(hasher: &impl BuildHasher, server: u32, host: &[u8], path: &[u8]) -> u64 {
    let mut state = hasher.build_hasher();
    state.write_u32(server);
    state.write(host);
    state.write(path);
    state.finish()
}

fn fold_ids(path: &[u8]) -> Vec<u8> {
    let mut folded = Vec::with_capacity(path.len());
    for (place, segment) in path.split(|&byte| byte == b'/').enumerate() {
        if place > 0 {
            folded.push(b'/');
        }
        let (stem, extension) = split_extension(segment);
        folded.extend_from_slice(if is_id(stem) { FOLDED } else { stem });
        folded.extend_from_slice(extension);
    }
    folded
}

fn split_extension(segment: &[u8]) -> (&[u8], &[u8]) {
    let is_extension =
        |dot: &usize| segment.len() - dot <= 6 && segment.get(dot + 1).is_some_and(u8::is_ascii_alphabetic);
    segment.split_at(memchr::memrchr(b'.', segment).filter(is_extension).unwrap_or(segment.len()))
}

/// Numbers, UUIDs, hashes, tokens and mail addresses, but not `v2`, `oauth2` or `html5-guide`.
fn is_id(stem: &[u8]) -> bool {
    let count = |is_kind: fn(&u8) -> bool| stem.iter().filter(|byte| is_kind(byte)).count();
    let digits = count(u8::is_ascii_digit);
    let is_number = digits > 0 && count(u8::is_ascii_alphabetic) == 0;
    let is_hex =
        digits > 0 && stem.len() >= 8 && stem.iter().all(|byte| byte.is_ascii_hexdigit() || *byte == b'-');
    let is_token = stem.len() >= 16 && digits > 0 && count(u8::is_ascii_uppercase) >= 3;
    let is_address =
        stem.iter().skip(1).any(|&byte| byte == b'@') || stem.windows(3).skip(1).any(|three| three == b"%40");
    is_number || is_hex || is_token || is_address || digits >= 4
}

fn fnv1a(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sensor::event::path_of;

    #[test]
    fn a_route_keeps_no_id_query_or_credential() {
        for (target, path) in [
            ("/orders/1234/items/7?token=secret", "/orders/{id}/items/{id}"),
            ("/u/3f2b8c1e-9d4a-4b7e-8f00-1c2d3e4f5a6b", "/u/{id}"),
            ("/img/90210.jpg", "/img/{id}.jpg"),
            ("/reset/eyJhbGciOiJIUzI1NiJ9", "/reset/{id}"),
            ("/users/someone@example.org/", "/users/{id}.org/"),
            ("/cart;jsessionid=AB12", "/cart"),
            ("/api/v2/oauth2/html5-guide", "/api/v2/oauth2/html5-guide"),
            ("http://name:password@shop.example/cart?x", "/cart"),
            ("shop.example:443", "/"),
        ] {
            assert_eq!(Route::new(b"", path_of(target.as_bytes())).path.as_deref(), Some(path));
        }
    }

    #[test]
    fn stored_baselines_can_rely_on_the_key() {
        assert_eq!(
            Route::new(b"Shop.Example", b"/orders/1").key,
            Route::new(b"shop.example", b"/orders/22").key
        );
        assert_eq!(Route::new(b"", b"").key, RouteKey(0xaf63_9d4c_8601_817f));
    }
}
