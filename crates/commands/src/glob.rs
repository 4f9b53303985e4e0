//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.

/// Takes at most pattern length times text length steps: on a mismatch only the latest `*` needs to
/// take more, because whatever an earlier one could take instead, the latest can take too.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut retry = None;
    loop {
        match (pattern, text) {
            ([b'*'], _) | ([], []) => return true,
            ([b'*', rest @ ..], _) => {
                pattern = rest;
                retry = Some((rest, text));
            }
            (_, []) => return false,
            (_, [byte, text_rest @ ..]) => match (match_one(pattern, *byte), retry) {
                (Some(rest), _) => (pattern, text) = (rest, text_rest),
                (None, Some((after_star, [_, later @ ..]))) => {
                    (pattern, text) = (after_star, later);
                    retry = Some((after_star, later));
                }
                (None, _) => return false,
            },
        }
    }
}

/// Ignores the case of ASCII letters.
pub fn matches_any_case(pattern: &[u8], text: &[u8]) -> bool {
    matches(&pattern.to_ascii_lowercase(), &text.to_ascii_lowercase())
}

/// The rest of the pattern, if its first element takes `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (taken, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = in_class(class, byte);
            (!found, rest)
        }
        [b'[', class @ ..] => in_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    taken.then_some(rest)
}

/// A class that is never closed ends with the pattern.
fn in_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (from, to, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (literal, literal, rest),
            [from, b'-', to, rest @ ..] => (from, to, rest),
            [literal, rest @ ..] => (literal, literal, rest),
        };
        found |= (from.min(to)..=from.max(to)).contains(&&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns() {
        let cases = [
            ("*", "", true),
            ("a**", "a", true),
            ("a*c", "abcbc", true),
            ("a*c", "abcb", false),
            ("?", "", false),
            ("h[a-e]y", "hey", true),
            ("h[e-a]y", "hby", true),
            ("h[^e]y", "hey", false),
            (r"[\]]", "]", true),
            ("[ab", "b", true),
            ("[]", "a", false),
            (r"a\*", "ab", false),
            (r"a\", r"a\", true),
        ];
        for (pattern, text, expected) in cases {
            assert_eq!(matches(pattern.as_bytes(), text.as_bytes()), expected, "{pattern} {text}");
        }
    }

    #[test]
    fn a_pattern_built_to_backtrack_ends() {
        let pattern = "a*".repeat(5000) + "b";
        assert!(!matches(pattern.as_bytes(), &[b'a'; 50_000]));
    }
}
