//! The Prometheus exposition.

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub fn render(_bus: &crate::live::Bus) -> String {
    String::new()
}
