//! The shape of an SQL statement: its words in lower case, with every value removed.
//!
//! A parser would not do: statements come cut short and in any dialect, and each call pays for this.
//! Wherever it is not certain that text is no value, the shape ends.

mod templates;
mod tokens;

pub use tokens::Syntax;

use self::tokens::{Token, Tokens, is_any};
use crate::sensor::event::Statements;
use crate::sensor::protocol::calls::Lock;

const CAPACITY: usize = 160;
const FOLDED: &[u8] = "…".as_bytes();
/// A select list of one item is kept up to this length: `*`, `count(*)`.
const SHORT_LIST: usize = 24;

/// Ordered so that of the statements of one call, the greatest names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effect {
    Nothing,
    /// It only sets up the session or the transaction.
    Control,
    /// UNLOCK TABLES.
    Unlocks,
    Reads,
    LocksRows,
    LocksTable,
    /// LOCK and FLUSH TABLES WITH READ LOCK, which in MySQL outlast the transaction.
    LocksOutright,
}

#[derive(Clone)]
pub struct Shape {
    bytes: [u8; CAPACITY],
    length: u8,
    /// Something did not fit, so nothing more is added.
    is_full: bool,
    pub effect: Effect,
}

impl Shape {
    pub const EMPTY: Self = Self::named("", Effect::Nothing);
    pub const UNSEEN: Self = Self::named("(prepared earlier)", Effect::Reads);
    const OTHER: Self = Self::named("(other statement)", Effect::Reads);

    const fn named(name: &str, effect: Effect) -> Self {
        let mut bytes = [0; CAPACITY];
        bytes.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
        Self { bytes, length: name.len() as u8, is_full: false, effect }
    }

    /// Of several statements, that with the greatest effect.
    #[inline]
    pub fn of(sql: &[u8], syntax: Syntax, kept: Statements) -> Self {
        templates::shape_of(sql, syntax, kept)
    }

    fn read(sql: &[u8], syntax: Syntax, kept: Statements) -> Self {
        let mut tokens = Tokens { rest: sql, syntax };
        let mut shape = Self::next(&mut tokens, kept);
        while !tokens.rest.is_empty() {
            shape.keep_greater(&Self::next(&mut tokens, kept));
        }
        shape
    }

    pub fn keep_greater(&mut self, other: &Self) {
        if other.effect > self.effect {
            self.clone_from(other);
        }
    }

    pub fn text(&self) -> &[u8] {
        &self.bytes[..self.length.into()]
    }

    pub fn lock(&self) -> Lock {
        match self.effect {
            Effect::LocksRows => Lock::Rows,
            Effect::LocksTable | Effect::LocksOutright => Lock::Table,
            _ => Lock::None,
        }
    }

    fn next(tokens: &mut Tokens<'_>, kept: Statements) -> Self {
        let mut statement = tokens.take_while(|&token| token != Token::Mark(b';')).fuse();
        let mut shape = match statement.find(|&token| token != Token::Mark(b'(')) {
            None => return Self::EMPTY,
            Some(Token::Word(word)) => {
                verb(word).map_or(Self::OTHER, |(verb, effect)| Self::named(verb, effect))
            }
            Some(_) => Self::OTHER,
        };
        let verb_length = shape.length;
        match shape.text() {
            b"select" | b"insert" | b"update" | b"delete" | b"replace" | b"merge" | b"with" | b"call"
            | b"copy" | b"lock" | b"unlock" | b"truncate" | b"flush" | b"vacuum" | b"reindex"
            | b"refresh" | b"optimize" => shape.add_all(&mut statement),
            b"create" | b"alter" | b"drop" => match statement.next() {
                Some(Token::Word(object)) if is_any(object, &["table", "index", "unique"]) => {
                    shape.add_word(object);
                    shape.add_all(&mut statement);
                }
                // Users, roles and servers have bare words for names and passwords.
                _ => shape.effect = Effect::Reads,
            },
            _ => {}
        }
        statement.for_each(drop);
        if kept == Statements::Verb {
            shape.length = verb_length;
        }
        shape
    }

    fn add_all<'a>(&mut self, tokens: &mut impl Iterator<Item = Token<'a>>) {
        // Where the outermost select list starts, its depth, and whether it has a comma.
        let mut list = (self.text() == b"select").then_some((self.length, 0, false));
        // Where the innermost bracket opens, while it holds nothing but values or plain names.
        let mut bracket: Option<(u8, bool)> = None;
        let is_insert = matches!(self.text(), b"insert" | b"replace");
        let (mut depth, mut previous) = (0_u32, Token::Value);
        for token in tokens {
            match token {
                Token::Word(word)
                    if is_any(word, &["true", "false", "null"]) && !previous.is_any(&["is", "not"]) =>
                {
                    self.add_word(b"?");
                }
                Token::Word(word) => {
                    if let Some((start, _, has_comma)) =
                        list.take_if(|list| list.1 == depth && word.eq_ignore_ascii_case(b"from"))
                        && (has_comma || self.is_full || usize::from(self.length - start) > SHORT_LIST)
                    {
                        self.cut_to(start);
                        self.add_word(FOLDED);
                    }
                    self.add_word(word);
                    self.note_locks(previous, word);
                    if list.is_none() && word.eq_ignore_ascii_case(b"select") && !self.is_full {
                        list = Some((self.length, depth, false));
                    }
                    bracket = bracket.filter(|_| is_insert);
                }
                Token::Name(name) => {
                    self.add_word(name);
                    bracket = bracket.filter(|_| is_insert);
                }
                Token::Value => {
                    // A sign belongs to its number.
                    if let [.., b'=' | b'<' | b'>' | b',', b' ', b'-'] | [.., b'(', b'-'] = self.text() {
                        self.length -= if self.text().ends_with(b" -") { 2 } else { 1 };
                    }
                    self.add_word(b"?");
                }
                Token::Mark(mark @ (b'(' | b'[')) => {
                    let is_list = previous.is_any(&["in", "values", "array"]);
                    let is_call = matches!(previous, Token::Word(_)) && !is_list && !is_insert;
                    if is_call
                        && !previous.is_any(&["and", "or", "where", "from", "as", "on", "join", "exists"])
                    {
                        self.add(&[mark]);
                    } else {
                        self.add_word(&[mark]);
                    }
                    depth += 1;
                    bracket =
                        (!self.is_full).then_some((self.length, is_list || previous == Token::Mark(b',')));
                }
                Token::Mark(mark @ (b')' | b']')) => {
                    if let Some((start, true)) = bracket.take() {
                        self.cut_to(start);
                        self.add(FOLDED);
                    }
                    self.add(&[mark]);
                    if self.text().ends_with("(…), (…)".as_bytes()) {
                        self.cut_to(self.length - ", (…)".len() as u8);
                    }
                    list.take_if(|list| list.1 == depth);
                    depth = depth.saturating_sub(1);
                }
                Token::Mark(b',') => {
                    self.add(b",");
                    list = list.map(|(start, at, has_comma)| (start, at, has_comma || at == depth));
                    bracket = bracket.map(|(start, _)| (start, true));
                }
                Token::Mark(mark @ (b'.' | b':')) => self.add(&[mark]),
                Token::Mark(mark)
                    if mark != b'-' && matches!(previous, Token::Mark(b'<' | b'>' | b'!' | b'|' | b'-')) =>
                {
                    self.add(&[mark]);
                }
                Token::Mark(mark) => self.add_word(&[mark]),
            }
            previous = token;
        }
        if self.is_full {
            self.bytes[self.length.into()..][..FOLDED.len()].copy_from_slice(FOLDED);
            self.length += FOLDED.len() as u8;
        }
    }

    fn note_locks(&mut self, previous: Token<'_>, word: &[u8]) {
        if is_any(word, &["update", "share", "delete", "insert"])
            && (previous.is_any(&["for", "key", "in"]) || self.text().starts_with(b"with"))
        {
            self.effect = self.effect.max(Effect::LocksRows);
        } else if word.eq_ignore_ascii_case(b"lock") && previous.is_any(&["read"]) {
            self.effect = Effect::LocksOutright;
        }
    }

    fn cut_to(&mut self, length: u8) {
        (self.length, self.is_full) = (length, false);
    }

    #[inline]
    fn add_word(&mut self, word: &[u8]) {
        let length = self.length;
        if !matches!(self.text().last(), Some(b'(' | b'[' | b'.' | b':' | b'@')) {
            self.add(b" ");
        }
        self.add(word);
        if self.is_full {
            self.length = length;
        }
    }

    #[inline]
    fn add(&mut self, text: &[u8]) {
        let room = &mut self.bytes[..CAPACITY - FOLDED.len()][self.length.into()..];
        match room.get_mut(..text.len()).filter(|_| !self.is_full) {
            Some(room) => {
                room.iter_mut().zip(text).for_each(|(to, byte)| *to = byte.to_ascii_lowercase());
                self.length += text.len() as u8;
            }
            None => self.is_full = true,
        }
    }
}

/// Whether the text starts like a statement.
pub fn is_sql(text: &[u8]) -> bool {
    let text = text.trim_ascii_start();
    let word = text.iter().position(|byte| !byte.is_ascii_alphabetic()).unwrap_or(text.len());
    text.starts_with(b"/*") || text.starts_with(b"-- ") || verb(&text[..word]).is_some()
}

fn verb(word: &[u8]) -> Option<(&'static str, Effect)> {
    const VERBS: [(Effect, &[&str]); 6] = [
        (Effect::Reads, &["select", "with", "call"]),
        (Effect::LocksRows, &["insert", "update", "delete", "replace", "merge"]),
        (
            Effect::Control,
            &[
                "begin",
                "commit",
                "end",
                "rollback",
                "start",
                "set",
                "savepoint",
                "release",
                "abort",
                "reset",
                "discard",
                "deallocate",
                "use",
                "close",
            ],
        ),
        (
            Effect::LocksTable,
            &["alter", "drop", "create", "truncate", "reindex", "refresh", "cluster", "rename", "optimize"],
        ),
        (Effect::LocksOutright, &["lock"]),
        (
            Effect::Reads,
            &[
                "show",
                "copy",
                "explain",
                "describe",
                "prepare",
                "execute",
                "declare",
                "fetch",
                "do",
                "values",
                "listen",
                "notify",
                "vacuum",
                "analyze",
                "flush",
                "load",
                "grant",
                "revoke",
                "kill",
                "checkpoint",
            ],
        ),
    ];
    let verbs = VERBS.iter().flat_map(|&(effect, verbs)| verbs.iter().map(move |&verb| (verb, effect)));
    verbs.chain([("unlock", Effect::Unlocks)]).find(|(verb, _)| word.eq_ignore_ascii_case(verb.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shape(sql: &str, syntax: Syntax) -> (String, Effect) {
        let shape = Shape::of(sql.as_bytes(), syntax, Statements::Shape);
        (String::from_utf8_lossy(shape.text()).into_owned(), shape.effect)
    }

    #[test]
    fn a_shape_keeps_the_words_and_no_value() {
        use Syntax::{Mysql, Postgresql};
        for (syntax, sql, wanted) in [
            (
                Postgresql,
                "SELECT id, name\n FROM products WHERE id=$1",
                "select … from products where id = ?",
            ),
            (
                Postgresql,
                r#"select count(*) from "A"."B" where x>=-1.5e-3"#,
                "select count(*) from a.b where x >= ?",
            ),
            (Postgresql, "select 1 from t where a in (1, 'x''y', -3)", "select ? from t where a in (…)"),
            (Postgresql, "select $a$ x $$ y $a$, E'z' /* a /* b */ c */ -- d", "select ?, ?"),
            (Postgresql, "insert into t (a, b) values (1, true), (2, null)", "insert into t (…) values (…)"),
            (Postgresql, "BEGIN; LOCK products; select pg_sleep(9); END", "lock products"),
            (Postgresql, "ALTER ROLE bob PASSWORD 'x'; SET a = b", "alter"),
            (Postgresql, "set app.token = hunter2", "set"),
            (Postgresql, "hunter2", "(other statement)"),
            (Postgresql, "select 'never closed", "select ?"),
            (
                Mysql,
                r#"UPDATE `t` SET a = "x", b = 0xAB, c = _utf8'y' # z"#,
                "update t set a = ?, b = ?, c = ?",
            ),
            (Mysql, r"select 'C:\', 'hunter2'", "select ?"),
            (Mysql, r"select 'it\'s hunter2'", "select ?"),
        ] {
            assert_eq!(shape(sql, syntax).0, wanted);
        }
    }

    #[test]
    fn long_lists_fold_and_long_statements_end() {
        let list = vec!["products.column"; 400].join(", ");
        let values = vec!["12"; 400].join(", ");
        let sql = format!("select {list} from t where a in ({values}) for update");
        let wanted = "select … from t where a in (…) for update";
        assert_eq!(shape(&sql, Syntax::Mysql), (wanted.into(), Effect::LocksRows));
        assert!(shape(&format!("select a from {list}"), Syntax::Mysql).0.ends_with('…'));
    }
}
