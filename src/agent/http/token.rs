//! The token, and the cookie that stands in for it in a browser.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::{digest, hmac};
use subtle::ConstantTimeEq;

use crate::base::setting::Secret;
use crate::base::time::{Span, Time};

/// Nothing slows down guessing, so the token's length must.
const SHORTEST_TOKEN: usize = 16;
pub const SESSION_SECONDS: i64 = 30 * 86_400;

/// Only the token's hash is held.
#[derive(Clone, PartialEq, Eq)]
pub struct Token([u8; digest::SHA256_OUTPUT_LEN]);

impl Token {
    pub fn new(secret: &Secret) -> anyhow::Result<Self> {
        let text = secret.expose();
        anyhow::ensure!(
            text.len() >= SHORTEST_TOKEN && text.bytes().all(|byte| byte.is_ascii_graphic()),
            "the token must be one word of at least {SHORTEST_TOKEN} ASCII characters: make one with `openssl rand -hex 24`"
        );
        Ok(Self::hash(text))
    }

    fn hash(text: &str) -> Self {
        let mut bytes = [0; digest::SHA256_OUTPUT_LEN];
        bytes.copy_from_slice(digest::digest(&digest::SHA256, text.as_bytes()).as_ref());
        Self(bytes)
    }

    pub fn matches(&self, offered: &str) -> bool {
        self.0.ct_eq(&Self::hash(offered.trim()).0).into()
    }

    /// A cookie's value: its session's expiry, signed. It dies with the token.
    pub fn cookie(&self, expiry: Time) -> String {
        format!("{}.{}", expiry.0, self.sign(expiry))
    }

    /// The expiry of a cookie that is genuine and has not reached it.
    pub fn session(&self, cookie: &str, now: Time) -> Option<Time> {
        let (expiry, signature) = cookie.split_once('.')?;
        let expiry = Time(expiry.parse().ok()?);
        (expiry > now && self.sign(expiry).as_bytes().ct_eq(signature.as_bytes()).into()).then_some(expiry)
    }

    fn sign(&self, expiry: Time) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0);
        URL_SAFE_NO_PAD.encode(hmac::sign(&key, format!("enma session until {}", expiry.0).as_bytes()))
    }
}

/// When a session that begins now ends.
pub fn expiry(now: Time) -> Time {
    now + Span::seconds(SESSION_SECONDS)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_holds_only_for_its_token_and_its_time() {
        let (token, now) = (Token::hash("the first token"), Time::from_seconds(1e9));
        let cookie = token.cookie(expiry(now));
        assert_eq!(token.session(&cookie, now + Span::seconds(SESSION_SECONDS - 1)), Some(expiry(now)));
        assert_eq!(token.session(&cookie, expiry(now)), None);
        assert_eq!(token.session(&cookie.replacen('1', "2", 1), now), None);
        assert_eq!(token.session("", now), None);
        assert_eq!(Token::hash("the second token").session(&cookie, now), None);
    }
}
