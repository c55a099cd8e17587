//! The token, and the cookie that stands in for it in a browser.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::{digest, hmac};
use subtle::ConstantTimeEq;

use crate::base::setting::Secret;
use crate::base::time::Time;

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

    /// A cookie's value: its expiry, signed. It outlives a restart and dies with the token.
    pub fn session(&self, now: Time) -> String {
        let expiry = now.as_seconds() as i64 + SESSION_SECONDS;
        format!("{expiry}.{}", self.sign(expiry))
    }

    pub fn accepts_session(&self, cookie: &str, now: Time) -> bool {
        let Some((Ok(expiry), signature)) = cookie.split_once('.').map(|(time, rest)| (time.parse(), rest))
        else {
            return false;
        };
        expiry > now.as_seconds() as i64 && self.sign(expiry).as_bytes().ct_eq(signature.as_bytes()).into()
    }

    fn sign(&self, expiry: i64) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0);
        URL_SAFE_NO_PAD.encode(hmac::sign(&key, format!("enma session until {expiry}").as_bytes()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::time::Span;

    #[test]
    fn a_session_holds_only_for_its_token_and_its_time() {
        let (token, now) = (Token::hash("the first token"), Time::from_seconds(1e9));
        let cookie = token.session(now);
        assert!(token.accepts_session(&cookie, now + Span::seconds(SESSION_SECONDS - 1)));
        assert!(!token.accepts_session(&cookie, now + Span::seconds(SESSION_SECONDS)));
        assert!(!token.accepts_session(&format!("9{cookie}"), now));
        assert!(!token.accepts_session("", now));
        assert!(!Token::hash("the second token").accepts_session(&cookie, now));
    }
}
