//! One connection's prepared statements, by their names or ids.

use std::hash::Hash;

use ahash::RandomState;
use hashbrown::HashMap;

use super::statement::Shape;
use crate::sensor::event::{Charge, Shared};

/// More than any driver's cache holds by default.
const MAX_STATEMENTS: usize = 1024;

#[derive(Default)]
pub struct Prepared(Option<Box<Table>>);

struct Table {
    shapes: HashMap<u64, Shape, RandomState>,
    charge: Charge,
}

impl Prepared {
    pub fn insert(&mut self, name: impl Hash + Copy, shape: &Shape, shared: &mut Shared) {
        self.remove(name);
        if !shared.budget.has_spare() {
            return shared.discard("max_buffered");
        }
        let new = || Box::new(Table { shapes: HashMap::default(), charge: Charge::new(&shared.budget) });
        let Table { shapes, charge } = &mut **self.0.get_or_insert_with(new);
        if shapes.len() >= MAX_STATEMENTS {
            // Their closes were missed, or are sent as SQL.
            shapes.clear();
            shared.discard("prepared_statements");
        }
        shapes.insert(shapes.hasher().hash_one(name), shape.clone());
        charge.set(shapes.capacity() * size_of::<(u64, Shape)>() + size_of::<Table>());
    }

    /// One that was prepared before the capture began has no text.
    pub fn get(&self, name: impl Hash) -> &Shape {
        let shapes = self.0.as_ref().map(|table| &table.shapes);
        shapes.and_then(|shapes| shapes.get(&shapes.hasher().hash_one(name))).unwrap_or(&Shape::UNSEEN)
    }

    pub fn remove(&mut self, name: impl Hash) {
        if let Some(table) = &mut self.0 {
            table.shapes.remove(&table.shapes.hasher().hash_one(name));
        }
    }

    pub fn shrink(&mut self) {
        self.0.take_if(|table| table.shapes.is_empty());
    }
}
