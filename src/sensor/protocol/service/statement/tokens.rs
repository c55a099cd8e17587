//! Cuts SQL into words, names, values and marks.

use memchr::{memchr, memmem};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Syntax {
    Postgresql,
    Mysql,
}

#[inline]
pub fn is_any(word: &[u8], words: &[&str]) -> bool {
    words.iter().any(|other| word.eq_ignore_ascii_case(other.as_bytes()))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Token<'a> {
    Word(&'a [u8]),
    /// A quoted identifier, without its quotes.
    Name(&'a [u8]),
    /// A literal or a parameter.
    Value,
    Mark(u8),
}

impl Token<'_> {
    #[inline]
    pub fn is_any(self, words: &[&str]) -> bool {
        matches!(self, Self::Word(word) if is_any(word, words))
    }
}

/// Leaves out comments. What is opened and never closed takes all the rest.
pub struct Tokens<'a> {
    pub rest: &'a [u8],
    pub syntax: Syntax,
}

impl<'a> Iterator for Tokens<'a> {
    type Item = Token<'a>;

    #[inline]
    fn next(&mut self) -> Option<Token<'a>> {
        while !self.rest.is_empty() {
            let (length, token) = Self::first(self.rest, self.syntax);
            self.rest = &self.rest[length..];
            if token.is_some() {
                return token;
            }
        }
        None
    }
}

impl<'a> Tokens<'a> {
    /// The length of what starts `text`, and its token unless it is a space or a comment.
    #[inline(always)]
    pub fn first(text: &'a [u8], syntax: Syntax) -> (usize, Option<Token<'a>>) {
        let is_mysql = syntax == Syntax::Mysql;
        let (length, token) = match *text {
            [] => (None, None),
            [..=b' ', ..] => (Some(1), None),
            [b'a'..=b'z' | b'A'..=b'Z' | b'_' | 0x80.., ..] => match text.split_at(word_length(text)) {
                // The prefix of a string: E, N, X, B or a character set.
                (word @ ([_] | [b'_', ..]), [b'\'', ..]) => (Some(word.len()), None),
                (word, _) => (Some(word.len()), Some(Token::Word(word))),
            },
            [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] | [b'$', b'0'..=b'9', ..] => {
                (Some(number_length(text)), Some(Token::Value))
            }
            [b'?', ..] => (Some(1), Some(Token::Value)),
            [quote @ (b'\'' | b'"'), ..] if quote == b'\'' || is_mysql => {
                (string_length(text), Some(Token::Value))
            }
            [quote @ (b'"' | b'`'), ..] if quote == b'"' || is_mysql => {
                let end = memchr(quote, &text[1..]);
                (end.map(|end| end + 2), end.map(|end| Token::Name(&text[1..=end])))
            }
            [b'$', ..] if !is_mysql => (dollar_string_length(text), Some(Token::Value)),
            [b'-', b'-', next, ..] if !is_mysql || next <= b' ' => (memchr(b'\n', text), None),
            [b'#', ..] if is_mysql => (memchr(b'\n', text), None),
            [b'/', b'*', ..] => (comment_length(text, !is_mysql), None),
            [mark, ..] => (Some(1), Some(Token::Mark(mark))),
        };
        (length.unwrap_or(text.len()), token)
    }

    #[inline]
    pub fn value_length(text: &'a [u8], syntax: Syntax) -> Option<usize> {
        let (length, token) = Self::first(text, syntax);
        matches!(token, Some(Token::Value)).then_some(length)
    }
}

#[inline]
fn word_length(text: &[u8]) -> usize {
    let is_part = |byte: &u8| matches!(byte, b'a'..=b'z' | b'A'..=b'Z' | b'0'..=b'9' | b'_' | b'$' | 0x80..);
    text.iter().position(|byte| !is_part(byte)).unwrap_or(text.len())
}

fn number_length(text: &[u8]) -> usize {
    let is_part = |pair: &[u8]| {
        pair[1].is_ascii_alphanumeric() || matches!(pair, [_, b'.' | b'_'] | [b'e' | b'E', b'+' | b'-'])
    };
    let digits = 1 + text[1..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    digits + text[digits - 1..].windows(2).take_while(|pair| is_part(pair)).count()
}

/// Whether a backslash escapes a quote depends on settings that the wire may not show.
fn string_length(text: &[u8]) -> Option<usize> {
    let mut end = 0;
    loop {
        end += 1 + memchr(text[0], &text[end + 1..])?;
        if text[end - 1] == b'\\' {
            return None;
        } else if text.get(end + 1) != Some(&text[0]) {
            return Some(end + 1);
        }
        end += 1;
    }
}

fn dollar_string_length(text: &[u8]) -> Option<usize> {
    let (tag, rest) = text.split_at(memchr(b'$', &text[1..])? + 2);
    Some(memmem::find(rest, tag)? + 2 * tag.len())
}

fn comment_length(text: &[u8], may_nest: bool) -> Option<usize> {
    let (mut depth, mut at) = (1, 2);
    while depth > 0 {
        match text.get(at..at + 2)? {
            b"*/" => (depth, at) = (depth - 1, at + 2),
            b"/*" if may_nest => (depth, at) = (depth + 1, at + 2),
            _ => at += 1,
        }
    }
    Some(at)
}
