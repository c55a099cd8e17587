//! Remembers recent statements, since a program sends the same few again and again with other values.
//! Comparing a statement with one of them takes a tenth of the time of reading it.

use std::cell::RefCell;
use std::ops::Range;

use super::Shape;
use super::tokens::{Syntax, Token, Tokens};
use crate::sensor::event::Statements;
use crate::sensor::wire::mix;

const SETS: usize = 128;
/// With these, a thread's templates take less than a megabyte.
const LONGEST: usize = 2048;
const MOST_VALUES: usize = 64;
const BLOCK: usize = 16;

thread_local! {
    /// The newer of each set first.
    static RECENT: RefCell<Vec<[Option<Template>; 2]>> = RefCell::new(vec![[None, None]; SETS]);
}

#[derive(Clone)]
struct Template {
    /// The statement, with each value cut to its first byte, or to `0` if that is a digit.
    text: Box<[u8]>,
    /// Where those bytes are.
    values: Box<[u16]>,
    read_as: (Syntax, Statements),
    shape: Shape,
}

#[inline]
pub fn shape_of(sql: &[u8], syntax: Syntax, kept: Statements) -> Shape {
    RECENT.with_borrow_mut(|recent| {
        let set = &mut recent[digest(sql) as usize % SETS];
        match set.iter().flatten().find(|it| it.read_as == (syntax, kept) && it.fits(sql)) {
            Some(template) => template.shape.clone(),
            None => learn(set, sql, syntax, kept),
        }
    })
}

#[cold]
fn learn(set: &mut [Option<Template>; 2], sql: &[u8], syntax: Syntax, kept: Statements) -> Shape {
    let shape = Shape::read(sql, syntax, kept);
    if let Some(template) = Template::new(sql, (syntax, kept), &shape) {
        set[1] = set[0].replace(template);
    }
    shape
}

impl Template {
    fn new(sql: &[u8], read_as: (Syntax, Statements), shape: &Shape) -> Option<Self> {
        if sql.len() > LONGEST {
            return None;
        }
        let (mut text, mut values, mut copied) = (Vec::with_capacity(sql.len()), Vec::new(), 0);
        for value in values_in(sql, read_as.0) {
            text.extend_from_slice(&sql[copied..value.start]);
            values.push(text.len() as u16);
            text.push(kind_of(sql[value.start]));
            copied = value.end;
        }
        text.extend_from_slice(&sql[copied..]);
        (values.len() <= MOST_VALUES).then(|| Self {
            text: text.into(),
            values: values.into(),
            read_as,
            shape: shape.clone(),
        })
    }

    /// Whether `sql` differs in its values alone. A value that starts alike leaves the tokens before it the same.
    #[inline]
    fn fits(&self, mut sql: &[u8]) -> bool {
        let mut compared = 0;
        for place in self.values.iter().map(|&place| usize::from(place)) {
            let Some(rest @ [first, ..]) = sql.strip_prefix(&self.text[compared..place]) else {
                return false;
            };
            let Some(length) = Tokens::value_length(rest, self.read_as.0) else { return false };
            if kind_of(*first) != self.text[place] {
                return false;
            }
            (sql, compared) = (&rest[length..], place + 1);
        }
        *sql == self.text[compared..]
    }
}

fn values_in(sql: &[u8], syntax: Syntax) -> impl Iterator<Item = Range<usize>> {
    let mut place = 0;
    std::iter::from_fn(move || {
        while place < sql.len() {
            let (length, token) = Tokens::first(&sql[place..], syntax);
            place += length;
            if token == Some(Token::Value) {
                return Some(place - length..place);
            }
        }
        None
    })
}

#[inline]
fn kind_of(first: u8) -> u8 {
    if first.is_ascii_digit() { b'0' } else { first }
}

/// Of the text before the first block in which a value may start.
#[inline]
fn digest(sql: &[u8]) -> u64 {
    let (first, rest) =
        sql.split_first_chunk().map_or((0, sql), |(&first, _)| (u32::from_le_bytes(first), &sql[1..]));
    let mut digest = mix(first.into(), 0);
    for (block, before) in
        rest.as_chunks::<BLOCK>().0.iter().zip(sql.as_chunks::<BLOCK>().0).take(LONGEST / BLOCK)
    {
        // Without an early exit this is a handful of vector instructions.
        let starts_value = |(&byte, &before): (&u8, &u8)| {
            (byte == b'\'') | (byte.is_ascii_digit() & (before < b'A') & !before.is_ascii_digit())
        };
        if block.iter().zip(before).map(starts_value).fold(0, |any, one| any | u8::from(one)) != 0 {
            break;
        }
        let both = u128::from_le_bytes(*block);
        digest = mix(digest ^ both as u64, (both >> 64) as u64);
    }
    digest
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PIECES: [&str; 28] = [
        " ", " ", ", ", "a", "E", "_x", " from t", " in (", ")", " = ", "-", "--", "\n", ".", "$", "$a$",
        "1", "25.5", "1e", "+", "'", "'x'", "\"", "\\", "/*", "*/", ";", "?",
    ];

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4000))]

        #[test]
        fn a_template_fits_only_statements_of_its_own_shape(
            pieces in prop::collection::vec(prop::sample::select(&PIECES[..]), 1..10),
            place in any::<prop::sample::Index>(),
            is_mysql in any::<bool>(),
        ) {
            let read_as = (if is_mysql { Syntax::Mysql } else { Syntax::Postgresql }, Statements::Shape);
            let read = |pieces: &[&str]| {
                let sql = format!("select {}", pieces.concat()).into_bytes();
                (Shape::read(&sql, read_as.0, read_as.1), sql)
            };
            let (shape, sql) = read(&pieces);
            let template = Template::new(&sql, read_as, &shape).unwrap();
            prop_assert!(template.fits(&sql));
            let mut changed = pieces.clone();
            for piece in PIECES {
                *place.get_mut(&mut changed) = piece;
                let (own, sql) = read(&changed);
                prop_assert!(!template.fits(&sql) || (own.text(), own.effect) == (shape.text(), shape.effect));
            }
        }
    }

    #[test]
    fn other_values_find_the_same_template_and_it_keeps_none() {
        let [first, second] = ["1234 and owner = 'hunter2'", "7 and owner = ''"]
            .map(|values| format!("select balance from accounts where id = {values}").into_bytes());
        let template = Template::new(&first, (Syntax::Postgresql, Statements::Shape), &Shape::EMPTY).unwrap();
        assert_eq!(&*template.text, b"select balance from accounts where id = 0 and owner = '");
        assert!(template.fits(&second) && digest(&first) == digest(&second));
    }
}
