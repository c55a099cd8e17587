//! The arrows between the folders of `src/`, as `docs/internals/architecture.md` draws them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use crate::support::repository;

/// A folder may use only those on the rows below its own.
const ROWS: [&[&str]; 6] =
    [&["cli"], &["agent", "cluster", "report"], &["schema"], &["engine"], &["sensor"], &["base"]];

type Module = Vec<String>;

/// Each file's module, and its text.
struct Tree(BTreeMap<Module, String>);

impl Tree {
    fn read() -> Self {
        fn walk(folder: &Path, module: &[String], tree: &mut Tree) {
            for path in folder.read_dir().unwrap().map(|entry| entry.unwrap().path()) {
                let name = path.file_stem().unwrap().to_str().unwrap().to_owned();
                let inner = if name == "mod" { module.to_vec() } else { [module, &[name]].concat() };
                if path.is_dir() {
                    walk(&path, &inner, tree);
                } else if path.extension().unwrap() == "rs" && !module.is_empty() {
                    tree.0.insert(inner, std::fs::read_to_string(path).unwrap());
                }
            }
        }
        let mut tree = Self(BTreeMap::new());
        walk(&repository("src"), &[], &mut tree);
        tree
    }

    fn of(files: &[(&str, &str)]) -> Self {
        Self(
            files
                .iter()
                .map(|&(name, text)| (name.split('/').map(String::from).collect(), text.into()))
                .collect(),
        )
    }

    fn is_folder(&self, module: &[String]) -> bool {
        self.0.keys().any(|other| other.len() > module.len() && other.starts_with(module))
    }

    /// The paths that a file names, from the crate's root.
    fn paths(&self, module: &Module) -> Vec<Module> {
        let code =
            self.0[module].lines().map(|line| line.split("//").next().unwrap()).collect::<Vec<_>>().join(" ");
        let (code, tests) = code.split_once("mod tests {").unwrap_or((&code, ""));
        let in_tests = [module.clone(), vec!["tests".into()]].concat();
        let mut paths = Vec::new();
        for (code, here) in [(code, module), (tests, &in_tests)] {
            let spaced = ["{", "}", ","]
                .iter()
                .fold(code.replace("::", " :: "), |text, mark| text.replace(mark, &format!(" {mark} ")));
            let words = spaced
                .split(|c: char| !c.is_alphanumeric() && !"_:{},*".contains(c))
                .filter(|word| !word.is_empty());
            let mut words = words.peekable();
            while words.peek().is_some() {
                read_path(&mut words, Vec::new(), &mut |path| paths.extend(self.rooted(here, path)));
            }
        }
        paths
    }

    fn rooted(&self, here: &Module, path: Module) -> Option<Module> {
        let ups = path.iter().take_while(|word| *word == "super").count();
        let own = [here, &path[..]].concat();
        match path.first()?.as_str() {
            _ if path.len() < 2 => None,
            "crate" => Some(path[1..].to_vec()),
            "self" => Some([here, &path[1..]].concat()),
            "super" => Some([&here[..here.len().checked_sub(ups)?], &path[ups..]].concat()),
            _ => self.0.contains_key(&own[..=here.len()]).then_some(own),
        }
    }

    /// The part of a top folder in which `path` is defined: a folder, a file, or its own `mod.rs`.
    fn part(&self, path: &Module) -> String {
        let is_child = |path: &&Module| path.len() > 1 && self.0.contains_key(&path[..2]);
        let imported = self.paths(&path[..1].to_vec());
        let is_source = |other: &&Module| other[0] == path[0] && other.last() == path.get(1);
        let source = Some(path).filter(is_child).or_else(|| imported.iter().filter(is_child).find(is_source));
        source.map_or("mod".into(), |path| path[1].clone())
    }

    fn wrong_arrows(&self) -> BTreeSet<String> {
        let row = |top: &str| ROWS.iter().position(|row| row.contains(&top));
        let (mut wrong, mut inner) = (BTreeSet::new(), BTreeSet::new());
        for module in self.0.keys() {
            let top = &module[0];
            if row(top).is_none() {
                wrong.insert(format!("{top} is on no row"));
            }
            for path in self.paths(module).iter().filter(|path| !path.is_empty()) {
                if path[0] == *top {
                    inner.insert((top, module.get(1).cloned().unwrap_or("mod".into()), self.part(path)));
                } else if row(&path[0]) <= row(top) {
                    wrong.insert(format!("{} uses {}", module.join("/"), path[0]));
                }
            }
        }
        for (top, folder, next) in inner
            .iter()
            .filter(|(top, from, to)| from != to && self.is_folder(&[top.to_string(), from.clone()]))
        {
            let mut reached = BTreeSet::from([next]);
            while let Some((.., further)) = inner
                .iter()
                .find(|(other, from, to)| other == top && reached.contains(from) && !reached.contains(to))
            {
                reached.insert(further);
            }
            if reached.contains(folder) {
                wrong.insert(format!("{top}/{folder} uses {top}/{next}, which leads back to it"));
            }
        }
        wrong
    }
}

/// Reads `a::b::{c, d::e}` as `a::b::c` and `a::b::d::e`.
fn read_path<'a>(
    words: &mut std::iter::Peekable<impl Iterator<Item = &'a str>>,
    mut path: Module,
    found: &mut dyn FnMut(Module),
) {
    while let Some(word) = words.next() {
        if word == "{" && !path.is_empty() {
            while words.peek().is_some() && words.next_if_eq(&"}").is_none() {
                read_path(words, path.clone(), found);
                words.next_if_eq(&",");
            }
            return;
        }
        if word != "self" || path.is_empty() {
            path.push(word.into());
        }
        if words.next_if_eq(&"::").is_none() {
            break;
        }
    }
    found(path);
}

#[test]
fn no_folder_uses_one_above_or_beside_it_and_none_is_in_a_cycle() {
    let tree = Tree::read();
    assert_eq!(tree.wrong_arrows(), BTreeSet::new());
    assert_eq!(tree.0.keys().filter(|module| module.len() == 1).count(), ROWS.concat().len());
}

#[test]
fn wrong_arrows_are_found_in_groups_in_code_and_through_re_exports() {
    let tree = Tree::of(&[
        ("base", "fn f() { crate::cli::run(); }"),
        ("report", "use crate::{base, agent::{self, bus}};"),
        ("engine", "pub use status::Snapshot;"),
        ("engine/status", "use super::weights::Table;"),
        ("engine/weights", "// use crate::cli;"),
        ("engine/weights/table", "use crate::engine::Snapshot;"),
    ]);
    assert_eq!(
        Vec::from_iter(tree.wrong_arrows()),
        ["base uses cli", "engine/weights uses engine/status, which leads back to it", "report uses agent"]
    );
}
