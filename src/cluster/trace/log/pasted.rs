//! The format string in a line that was pasted from a server's configuration.

struct Word {
    text: String,
    quote: Option<char>,
}

/// Without the directive, the format's name, the quotes and the semicolon, where `text` has them.
pub fn format_in(text: &str) -> String {
    let text = text.trim();
    let statement = text.strip_suffix(';').unwrap_or(text);
    let words = words(statement);
    let is_format = |word: &&Word| word.quote.is_some() || word.text.contains(['$', '%']);
    let joined = |words: &[Word]| words.iter().filter(is_format).map(|word| word.text.as_str()).collect();
    match &words[..] {
        [directive, rest @ ..] if directive.quote.is_none() => {
            match directive.text.to_ascii_lowercase().trim_end_matches(':') {
                // nginx joins its strings.
                "log_format" => return joined(rest),
                "logformat" | "log-format" | "format" | "text_format" | "inline_string" => {
                    return joined(&rest[..rest.len().min(1)]);
                }
                "customlog" => {
                    return rest.get(1).map(|format| format.text.clone()).unwrap_or_default();
                }
                _ => {}
            }
        }
        _ => {}
    }
    // A bare format may have quotes of its own, as in `"$time_local" "$request"`.
    let strings: Vec<_> = words.iter().filter(is_format).collect();
    let is_quoted = |word: &&Word| match word.quote {
        Some('"') => strings.len() == 1 || statement.len() < text.len(),
        quote => quote.is_some(),
    };
    if !strings.is_empty() && strings.iter().all(is_quoted) { joined(&words) } else { text.to_owned() }
}

/// Split as nginx, Apache and HAProxy do. A backslash keeps a quote or a space, and continues a line.
fn words(text: &str) -> Vec<Word> {
    let mut words = Vec::new();
    let mut characters = text.chars().peekable();
    while let Some(&first) = characters.peek() {
        if first.is_whitespace() {
            characters.next();
            continue;
        }
        let quote = characters.next_if(|&c| c == '"' || c == '\'');
        let mut text = String::new();
        while let Some(c) = characters.next().filter(|&c| quote.map_or(!c.is_whitespace(), |end| c != end)) {
            match characters.next_if(|&next| c == '\\' && "\"' \\\n".contains(next)) {
                Some('\n') => {}
                escaped => text.push(escaped.unwrap_or(c)),
            }
        }
        words.extend((!text.is_empty()).then_some(Word { text, quote }));
    }
    words
}
