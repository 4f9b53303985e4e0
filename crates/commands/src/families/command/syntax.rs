//! Reads the syntax line of a command's declaration into a tree of arguments.
//!
//! Lower case is a value and anything else a token. `[..]` is optional, `<..>` only groups, and
//! `x [x ...]` repeats. Inside brackets `|` separates whole phrases; outside, single arguments.

use std::iter::Peekable;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Argument<'a> {
    pub(super) form: Form<'a>,
    pub(super) optional: bool,
    pub(super) multiple: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Form<'a> {
    Value(&'a str),
    Token(&'a str),
    Block(Vec<Argument<'a>>),
    OneOf(Vec<Argument<'a>>),
}

impl<'a> From<Form<'a>> for Argument<'a> {
    fn from(form: Form<'a>) -> Self {
        Self { form, optional: false, multiple: false }
    }
}

impl<'a> Argument<'a> {
    /// A group goes by the name of its first part.
    pub(super) fn name(&self) -> String {
        match &self.form {
            Form::Value(word) | Form::Token(word) => word.to_lowercase(),
            Form::Block(parts) | Form::OneOf(parts) => {
                parts.first().map(Self::name).unwrap_or_default()
            }
        }
    }

    fn group(parts: Vec<Self>, form: fn(Vec<Self>) -> Form<'a>) -> Self {
        match <[Self; 1]>::try_from(parts) {
            Ok([only]) => only,
            Err(parts) => form(parts).into(),
        }
    }
}

pub(super) fn parse(syntax: &str) -> Vec<Argument<'_>> {
    const MARKS: [char; 5] = ['[', ']', '<', '>', '|'];
    let pieces = syntax.split_whitespace().flat_map(|word| word.split_inclusive(MARKS));
    let tokens = pieces.flat_map(|piece| {
        let word = piece.trim_end_matches(MARKS);
        [word, &piece[word.len()..]]
    });
    let mut tokens = tokens.filter(|token| !token.is_empty()).peekable();
    let mut arguments = phrase(&mut tokens);
    while tokens.next_if_eq(&"|").is_some() {
        let mut rest = phrase(&mut tokens).into_iter();
        let mut choices = match arguments.pop() {
            Some(Argument { form: Form::OneOf(choices), optional: false, .. }) => choices,
            first => Vec::from_iter(first),
        };
        choices.extend(rest.next());
        arguments.push(Form::OneOf(choices).into());
        arguments.extend(rest);
    }
    arguments
}

/// Reads up to a `|`, a closing bracket or the end.
fn phrase<'a>(tokens: &mut Peekable<impl Iterator<Item = &'a str>>) -> Vec<Argument<'a>> {
    let mut arguments = Vec::new();
    while let Some(token) = tokens.next_if(|token| !matches!(*token, "|" | "]" | ">")) {
        match token {
            "..." => {
                let repeated = Argument::group(std::mem::take(&mut arguments), Form::Block);
                arguments.push(Argument { multiple: true, ..repeated });
            }
            "<" => arguments.push(bracketed(tokens)),
            "[" => add_optional(&mut arguments, bracketed(tokens)),
            word if word.contains(char::is_lowercase) => arguments.push(Form::Value(word).into()),
            word => arguments.push(Form::Token(word).into()),
        }
    }
    arguments
}

/// Reads through the closing bracket.
fn bracketed<'a>(tokens: &mut Peekable<impl Iterator<Item = &'a str>>) -> Argument<'a> {
    let mut choices = Vec::new();
    loop {
        choices.push(Argument::group(phrase(tokens), Form::Block));
        if tokens.next() != Some("|") {
            return Argument::group(choices, Form::OneOf);
        }
    }
}

/// A repetition of the arguments just before it takes their place.
fn add_optional<'a>(arguments: &mut Vec<Argument<'a>>, argument: Argument<'a>) {
    let once = match &argument.form {
        Form::Block(parts) => parts.clone(),
        form => vec![form.clone().into()],
    };
    let repeats_previous = argument.multiple && arguments.ends_with(&once);
    if repeats_previous {
        arguments.truncate(arguments.len() - once.len());
    }
    arguments.push(Argument { optional: !repeats_previous, ..argument });
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(arguments: &[Argument<'_>], separator: &str) -> String {
        let show = |argument: &Argument<'_>| {
            let form = match &argument.form {
                Form::Value(name) => format!("${name}"),
                Form::Token(token) => token.to_string(),
                Form::Block(parts) => format!("({})", shown(parts, " ")),
                Form::OneOf(parts) => format!("({})", shown(parts, "|")),
            };
            form + if argument.multiple { "+" } else { "" }
                + if argument.optional { "?" } else { "" }
        };
        arguments.iter().map(show).collect::<Vec<_>>().join(separator)
    }

    #[test]
    fn syntax_lines_become_trees() {
        for (syntax, tree) in [
            ("", ""),
            ("key [key ...] timeout", "$key+ $timeout"),
            ("key field value [field value ...]", "$key ($field $value)+"),
            ("[name [name ...]]", "$name+?"),
            ("key [EX seconds|KEEPTTL]", "$key ((EX $seconds)|KEEPTTL)?"),
            ("key LEFT|RIGHT ON|OFF|SKIP count", "$key (LEFT|RIGHT) (ON|OFF|SKIP) $count"),
            ("[BY <A|B c>]", "(BY (A|(B $c)))?"),
        ] {
            assert_eq!(shown(&parse(syntax), " "), tree);
        }
    }
}
