//! Rewrites the `server` lines of an nginx upstream file.
//!
//! A line that enma has changed ends in a mark such as `# enma: 35% of weight=100`. The mark is the
//! way back: it is all that a later run, or a person, needs to restore the line.

use std::net::{IpAddr, SocketAddr};

use super::file::Rewrite;
use super::haproxy::COARSE_WEIGHT;
use super::weights::{Weights, Wish};
use crate::agent::bus::Standing;
use crate::base::endpoint::Endpoint;
use crate::base::text::printable;
use crate::engine::NEUTRAL;

const MARK: &str = " # enma: ";
/// A reload is not worth a change of less than this share of a weight, or of fewer points.
const SMALLEST_SHARE: f64 = 0.1;
const FEWEST_POINTS: u8 = 3;

/// One `server ADDRESS [PARAMETER...];` on a line of its own, as the operator wrote it.
struct Line<'a> {
    indent: &'a str,
    address: &'a str,
    parameters: Vec<String>,
    /// The operator's own comment.
    tail: &'a str,
    configured: u32,
    /// What the file holds now.
    percent: u8,
}

impl<'a> Line<'a> {
    fn parse(text: &'a str) -> Option<Self> {
        let marked = text.rsplit_once(MARK).and_then(|(text, mark)| Some((text, parse_mark(mark)?)));
        let (text, mark) = marked.map_or((text, None), |(text, mark)| (text, Some(mark)));
        let (statement, tail) = text.split_once(';')?;
        let mut words = statement.split_whitespace();
        let is_alone = tail.trim().is_empty() || tail.trim_start().starts_with('#');
        if words.next()? != "server" || !is_alone || statement.contains(['{', '#']) {
            return None;
        }
        let indent = &statement[..statement.len() - statement.trim_start().len()];
        let (address, parameters) = (words.next()?, words.map(str::to_owned).collect::<Vec<_>>());
        let written = parameters.iter().find_map(|word| word.strip_prefix("weight="));
        let configured = written.map_or(Some(1), |weight| weight.parse().ok())?;
        let mut line = Self { indent, address, parameters, tail, configured, percent: NEUTRAL };
        if let Some((percent, configured)) = mark {
            line.undo(percent, configured);
        }
        Some(line)
    }

    fn undo(&mut self, percent: u8, configured: u32) {
        self.percent = percent;
        if percent == 0 {
            if let Some(place) = self.parameters.iter().position(|word| word == "down") {
                self.parameters.remove(place);
            }
        } else if self.configured == (Wish { percent, ..Wish::NEUTRAL }).of(configured) {
            // Any other weight is one that the operator has written since.
            self.configured = configured;
        }
    }

    fn endpoint(&self) -> Option<Endpoint> {
        let without_port =
            || self.address.trim_matches(['[', ']']).parse::<IpAddr>().map(|ip| (ip, 80).into());
        self.address.parse::<SocketAddr>().or_else(|_| without_port()).ok().map(Endpoint::from)
    }

    fn is_down(&self) -> bool {
        self.parameters.iter().any(|word| word == "down")
    }

    /// nginx has no health checks of its own and cannot follow a probe, so a server that is out of
    /// use keeps a trickle. Only an operator's order takes it down. Under a hash there is no trickle,
    /// and the server is all in for a probe.
    fn percent_for(&self, wish: Wish, is_hashed: bool) -> u8 {
        match wish {
            Wish { percent: 0, probing: false, .. } if is_hashed => 0,
            _ if is_hashed => NEUTRAL,
            Wish { percent: 0, ordered: true, .. } => 0,
            _ if self.configured == 1 => NEUTRAL,
            Wish { percent: 0, .. } | Wish { probing: true, .. } => 1,
            Wish { percent, .. } => percent,
        }
    }

    fn is_worth_a_reload(&self, percent: u8) -> bool {
        let (step, larger) = (percent.abs_diff(self.percent), percent.max(self.percent));
        let is_large = step >= FEWEST_POINTS && f64::from(step) >= SMALLEST_SHARE * f64::from(larger);
        is_large || (step > 0 && (percent == NEUTRAL || percent.min(self.percent) == 0))
    }

    fn weight_at(&self, percent: u8) -> u32 {
        if percent == 0 { self.configured } else { Wish { percent, ..Wish::NEUTRAL }.of(self.configured) }
    }

    fn render(&self, percent: u8) -> String {
        let weight = format!("weight={}", self.weight_at(percent));
        let mut words = vec!["server", self.address];
        words.extend(
            self.parameters
                .iter()
                .map(|word| if word.starts_with("weight=") { &weight } else { word.as_str() }),
        );
        words.extend((percent == 0).then_some("down"));
        let mark = if percent == NEUTRAL {
            String::new()
        } else {
            format!("{MARK}{percent}% of weight={}", self.configured)
        };
        format!("{}{};{}{mark}", self.indent, words.join(" "), self.tail)
    }
}

/// Such an upstream takes a hash modulo the total weight, so any change of a weight moves most clients.
/// `down` moves only that server's, and so does a weight under a consistent hash.
fn is_hashed(block: &[&str]) -> bool {
    let code: Vec<_> = block.iter().filter_map(|row| row.split('#').next()).collect();
    // A key may hold braces, as in `${host}`, so only a block's own brace ends a statement.
    code.join(" ").replace("${", "$").split([';', '{']).any(|statement| {
        let mut words = statement.split_whitespace();
        matches!(words.next(), Some("ip_hash" | "hash")) && words.last() != Some("consistent")
    })
}

fn parse_mark(mark: &str) -> Option<(u8, u32)> {
    let (percent, configured) = mark.trim_end().split_once("% of weight=")?;
    Some((percent.parse().ok().filter(|&percent| percent < NEUTRAL)?, configured.parse().ok()?))
}

/// The file with these weights in it, or as it was where no change is worth a reload.
pub fn rewrite(text: &str, weights: &Weights) -> Rewrite {
    let rows: Vec<_> = text.split_inclusive('\n').collect();
    let mut result = Rewrite::default();
    let (mut servers, mut is_due) = (0, false);
    for block in rows.chunk_by(|_, next| next.split_whitespace().next() != Some("upstream")) {
        let lines: Vec<_> = block.iter().map(|row| Line::parse(row.trim_end_matches(['\r', '\n']))).collect();
        let usable = lines.iter().flatten().filter(|line| !line.is_down());
        let mut wishes = weights.for_backend(usable.map(Line::endpoint)).into_iter();
        let is_hashed = is_hashed(block);
        if is_hashed {
            let name = block[0].split_whitespace().nth(1).unwrap_or_default();
            result.warnings.push(format!(
                "{} balances by a hash, so its servers are only taken in or out: `hash KEY consistent` takes weights.",
                printable(name.as_bytes(), 60)
            ));
        }
        for (row, line) in block.iter().zip(&lines) {
            let Some(line) = line else {
                result.text += row;
                continue;
            };
            servers += 1;
            result.warnings.extend(warning(line, is_hashed));
            let standing = if line.is_down() { Standing::Maintenance } else { Standing::InUse };
            result.servers.extend(line.endpoint().map(|server| (server, standing)));
            let wish = if line.is_down() { None } else { wishes.next() };
            let percent = line.percent_for(wish.unwrap_or(Wish::NEUTRAL), is_hashed);
            is_due |= line.is_worth_a_reload(percent);
            if percent == line.percent {
                result.text += row;
            } else {
                result.text += &(line.render(percent) + &row[row.trim_end_matches(['\r', '\n']).len()..]);
                let to =
                    if percent == 0 { "down".into() } else { format!("weight {}", line.weight_at(percent)) };
                result.changes.push(format!("{} to {to}", printable(line.address.as_bytes(), 60)));
            }
        }
    }
    if servers == 0 {
        result.warnings.push("The file has no `server ADDRESS weight=100;` on a line of its own.".into());
    }
    if is_due { result } else { Rewrite { text: text.to_owned(), changes: Vec::new(), ..result } }
}

fn warning(line: &Line<'_>, is_hashed: bool) -> Option<String> {
    let address = printable(line.address.as_bytes(), 60);
    if line.endpoint().is_none() {
        return Some(format!("{address} is not an IP address, so it is not steered."));
    }
    (line.configured < COARSE_WEIGHT && !is_hashed).then(|| {
        format!(
            "{address} has a base weight of {}, too coarse to lower by degrees: write `weight=100` on the upstream's servers.",
            line.configured
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = "upstream web {\r\n\tserver 192.0.2.1 weight=200 max_fails=3; # big\r\n\
        \tserver 192.0.2.2:80 weight=100;\r\n\tserver 192.0.2.3:80 weight=100 down;\r\n\
        \t# server 192.0.2.4:80;\r\n}";

    #[test]
    fn only_weights_change_and_the_marks_lead_back() {
        let weights = Weights::of(&[
            ("192.0.2.1:80", 35, false),
            ("192.0.2.2:80", 0, true),
            ("192.0.2.3:80", 5, false),
        ]);
        let steered = rewrite(FILE, &weights).text;
        let lines: Vec<_> = steered.lines().collect();
        assert_eq!(lines[1], "\tserver 192.0.2.1 weight=70 max_fails=3; # big # enma: 35% of weight=200");
        assert_eq!(lines[2], "\tserver 192.0.2.2:80 weight=100 down; # enma: 0% of weight=100");
        assert_eq!(lines[3], "\tserver 192.0.2.3:80 weight=100 down;");
        assert!(rewrite(&steered, &weights).changes.is_empty());
        assert_eq!(rewrite(&steered, &Weights::of(&[])).text, FILE);
    }

    #[test]
    fn edits_to_a_marked_line_are_kept() {
        let steered = rewrite(FILE, &Weights::of(&[("192.0.2.2:80", 50, false)])).text;
        for (edit, restored) in [("weight=50 down;", "weight=100 down;"), ("weight=80;", "weight=80;")] {
            let text = rewrite(&steered.replace("weight=50;", edit), &Weights::of(&[])).text;
            assert!(text.contains(&format!("192.0.2.2:80 {restored}\r\n")), "{text}");
        }
    }

    #[test]
    fn small_changes_are_skipped() {
        let steered = rewrite(FILE, &Weights::of(&[("192.0.2.2:80", 50, false)])).text;
        assert_eq!(rewrite(&steered, &Weights::of(&[("192.0.2.2:80", 53, false)])).text, steered);
    }

    #[test]
    fn each_upstream_keeps_a_server() {
        let text = "upstream a {\nserver 192.0.2.1:80 weight=100;\n}\nupstream b {\nserver 192.0.2.2:80 weight=100;\n}\n";
        assert_eq!(
            rewrite(text, &Weights::of(&[("192.0.2.1:80", 0, true)])).changes,
            ["192.0.2.1:80 to weight 20"]
        );
    }

    #[test]
    fn only_a_plain_hash_is_taken_for_one() {
        for (line, expected) in [
            ("ip_hash;", true),
            ("upstream a { hash ${host}$uri; # not consistent", true),
            ("hash ${host}$uri consistent;", false),
            ("# ip_hash;", false),
            ("upstream hash {", false),
        ] {
            assert_eq!(is_hashed(&[line]), expected, "{line}");
        }
    }

    #[test]
    fn what_cannot_be_steered_is_named() {
        let warnings = |text| rewrite(text, &Weights::of(&[])).warnings.join(" ");
        assert!(warnings("server app.example:80;").contains("app.example:80 is not an IP address"));
        assert!(warnings("server 192.0.2.1;").contains("base weight of 1"));
        assert!(warnings("upstream a { server 192.0.2.1; }").contains("line of its own"));
    }
}
