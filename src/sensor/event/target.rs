//! What may be kept of a request's target.

/// A request target's path: without the query, path parameters (which carry session ids), or a
/// proxy request's scheme and authority (which may carry credentials).
#[inline]
pub fn path_of(target: &[u8]) -> &[u8] {
    let target = &target[..memchr::memchr3(b'?', b'#', b';', target).unwrap_or(target.len())];
    if target.is_empty() || target[0] == b'/' || target == b"*" {
        return target;
    }
    let after_scheme = memchr::memmem::find(target, b"://").map_or(&[][..], |place| &target[place + 3..]);
    memchr::memchr(b'/', after_scheme).map_or(b"/", |place| &after_scheme[place..])
}
