//! Builds the configuration from its sources: the file, then the environment, then the flags.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use ochre_protocol::join_words;

use crate::error::{BadInclude, Error, InvalidValue, Origin, Problem};
use crate::line::MISPLACED_COMMENT;
use crate::lookalike::Lookalike;
use crate::setting::{Access, Config, Setting};
use crate::sources::file_text::FileText;
use crate::sources::flags::{self, Action};
use crate::sources::{Directive, FileFormat, environment, leading_name, redis_conf, toml_file};
use crate::syntax::{self, Shape, Syntax};
use crate::values::declarations::{
    CommandRename, Declaration, Declarations, SentinelDirective, UserDeclaration,
};

const MAX_INCLUDE_DEPTH: usize = 16;
const SENTINEL_PORT: u16 = 26379;
const ONE_VALUE: &str = "wrong number of arguments; give one value, in quotes if it has spaces";

/// What the command line asks for.
#[derive(Debug)]
pub enum Invocation {
    /// Print this text.
    Help(String),
    Version,
    /// Report on the configuration, and exit.
    Check(Loaded),
    Run(Loaded),
}

#[derive(Debug)]
pub struct Loaded {
    /// Its `dir` is absolute and exists. Other relative paths in it start from there.
    pub config: Config,
    /// The absolute path of the file, for CONFIG REWRITE.
    pub file: Option<PathBuf>,
    pub warnings: Vec<String>,
    /// What was read for the argument `-`.
    pub standard_input: Option<Vec<u8>>,
}

/// Reads the arguments that follow the program's name, the environment, and the files they name.
pub fn parse_command_line(
    args: impl IntoIterator<Item = OsString>,
    env: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Invocation, Error> {
    let flags = flags::read(args)?;
    let invocation = match flags.action {
        Action::Help => return Ok(Invocation::Help(crate::manual::help())),
        Action::Version => return Ok(Invocation::Version),
        Action::Check => Invocation::Check,
        Action::Run => Invocation::Run,
    };
    let mut loader = Loader::default();
    let mut file = None;
    if let Some(path) = flags.file {
        let unreadable = |error: std::io::Error| Origin::File(path.clone()).error(error.into());
        loader.apply_file(&FileText::open(&path).map_err(unreadable)?, &path)?;
        file = Some(std::path::absolute(&path).map_err(unreadable)?);
    }
    let mut standard_input = None;
    if flags.read_stdin {
        let name = Path::new("standard input");
        let text = FileText::read(std::io::stdin());
        let text = text.map_err(|error| Origin::File(name.into()).error(error.into()))?;
        loader.apply_file(&text, name)?;
        standard_input = Some(text.bytes);
    }
    let (variables, foreign) = environment::read(env);
    loader.apply_source(variables)?;
    loader.apply_source(flags.directives)?;

    let mut warnings = Vec::from_iter(loader.dormant_warning());
    if !foreign.is_empty() {
        warnings.push(format!("These variables name no setting: {}", foreign.join(", ")));
    }
    Ok(invocation(Loaded { config: loader.finish()?, file, warnings, standard_input }))
}

#[derive(Default)]
pub(crate) struct Loader {
    pub config: Config,
    /// Each setting that was given, with the last place that gave it.
    given: Vec<(&'static Setting, Origin)>,
    /// Settings that the source being read has given, which a repeat may add to.
    given_by_source: Vec<&'static str>,
    include_depth: usize,
}

impl Loader {
    pub(crate) fn apply_file(&mut self, text: &FileText, path: &Path) -> Result<(), Error> {
        if FileFormat::of(path) == FileFormat::RedisConf {
            return redis_conf::read(&text.bytes, path)?
                .into_iter()
                .try_for_each(|d| self.apply(d));
        }
        // A key holds a whole value, so it never adds to what an included file gave.
        toml_file::read(&text.bytes, path)?.into_iter().try_for_each(|d| self.apply_source([d]))
    }

    fn apply_source(&mut self, source: impl IntoIterator<Item = Directive>) -> Result<(), Error> {
        self.given_by_source.clear();
        source.into_iter().try_for_each(|directive| self.apply(directive))
    }

    fn apply(&mut self, directive: Directive) -> Result<(), Error> {
        if directive.is_include() {
            return self.include(&directive);
        }
        let Directive { name, words, origin } = directive;
        let Some(setting) = Setting::find(name.as_bytes()) else {
            return Err(origin.error(unknown_setting(&name, &words)));
        };
        let invalid = |reason| origin.error(bad_value(setting, &words, reason));
        let text = self.text_of(setting, &words).map_err(invalid)?;
        (setting.assign)(&mut self.config, &text).map_err(invalid)?;
        match setting.name() {
            UserDeclaration::SETTING => self.note_items::<UserDeclaration>(&text, &origin),
            CommandRename::SETTING => self.note_items::<CommandRename>(&text, &origin),
            SentinelDirective::SETTING => self.note_items::<SentinelDirective>(&text, &origin),
            _ => {}
        }
        self.given.retain(|(earlier, _)| earlier.name() != setting.name());
        self.given.push((setting, origin));
        self.given_by_source.push(setting.name());
        Ok(())
    }

    fn note_items<T: Declaration>(&mut self, text: &[u8], origin: &Origin) {
        let items: Vec<T> = Declarations.parse(text).unwrap_or_default();
        self.config.origins.note_items(&items, origin);
    }

    /// The words of a directive as the one text that CONFIG SET would be given.
    fn text_of(&self, setting: &Setting, words: &[Vec<u8>]) -> Result<Vec<u8>, InvalidValue> {
        let joined = words.join(&b' ');
        let has_comment = words.iter().skip(1).any(|word| word.starts_with(b"#"));
        match ((setting.shape)(), words) {
            (Shape::Groups(_), _)
                if !joined.is_empty()
                    && self.given_by_source.contains(&setting.name())
                    && !has_comment =>
            {
                Ok([setting.get(&self.config), joined].join(&b' '))
            }
            (_, [_]) => Ok(joined),
            (Shape::Lines, _) => Ok(join_words(words).into_bytes()),
            _ if has_comment => Err(InvalidValue::new(MISPLACED_COMMENT)),
            (Shape::Words | Shape::Groups(_), _) => Ok(joined),
            _ => Err(InvalidValue::new(ONE_VALUE)),
        }
    }

    fn include(&mut self, directive: &Directive) -> Result<(), Error> {
        let fail = |why: BadInclude| directive.origin.error(why.into());
        let [pattern] = directive.words.as_slice() else {
            let has_comment = directive.words.iter().any(|word| word.starts_with(b"#"));
            let reason = InvalidValue::new(if has_comment { MISPLACED_COMMENT } else { ONE_VALUE });
            return Err(fail(BadInclude::Words(reason)));
        };
        if self.include_depth == MAX_INCLUDE_DEPTH {
            return Err(fail(BadInclude::TooDeep));
        }
        let pattern = Path::new(OsStr::from_bytes(pattern));
        self.include_depth += 1;
        for path in self.included_files(pattern, &directive.origin).map_err(fail)? {
            let text = FileText::open(&path)
                .map_err(|error| fail(BadInclude::File(path.clone(), error)))?;
            self.apply_file(&text, &path)?;
        }
        self.include_depth -= 1;
        Ok(())
    }

    /// A relative path starts at `dir`, as in Redis. If nothing is there, it starts beside the
    /// including file.
    fn included_files(&self, pattern: &Path, origin: &Origin) -> Result<Vec<PathBuf>, BadInclude> {
        let beside = match origin {
            Origin::Line(file, _) => file.parent(),
            _ => None,
        };
        let is_glob = pattern.as_os_str().as_bytes().iter().any(|byte| b"*?[".contains(byte));
        for base in [Some(self.config.dir.as_path()), beside].into_iter().flatten() {
            let files = if is_glob {
                expand(base, pattern)?
            } else {
                Vec::from_iter(Some(base.join(pattern)).filter(|path| path.exists()))
            };
            if !files.is_empty() {
                return Ok(files);
            }
        }
        Ok(if is_glob { Vec::new() } else { vec![self.config.dir.join(pattern)] })
    }

    fn dormant_warning(&self) -> Option<String> {
        let dormant = self.given.iter().filter(|(setting, _)| !setting.has_effect());
        let names: Vec<_> = dormant.map(|(setting, _)| setting.name()).collect();
        (!names.is_empty())
            .then(|| format!("These directives have no effect in Ochre: {}", names.join(", ")))
    }

    /// A sentinel has its own default port, and no data to save or replicate.
    fn apply_sentinel_mode(&mut self) -> Result<(), Error> {
        let given = |name| self.given.iter().find(|(setting, _)| setting.name() == name);
        let config = &mut self.config;
        if config.sentinel_mode {
            if given("port").is_none() {
                config.port = SENTINEL_PORT;
            }
            let Config { shutdown_on_sigint, shutdown_on_sigterm, .. } = Config::default();
            config.shutdown_on_sigint = shutdown_on_sigint;
            config.shutdown_on_sigterm = shutdown_on_sigterm;
            (config.save, config.appendonly, config.replicaof) = (Vec::new(), false, None);
        } else if let Some((_, origin)) = given("sentinel") {
            let problem = "sentinel: this directive is for a server started with --sentinel";
            return Err(origin.error(Problem::Malformed(problem.into())));
        }
        Ok(())
    }

    fn finish(mut self) -> Result<Config, Error> {
        self.apply_sentinel_mode()?;
        for setting in Setting::all() {
            setting.check(&mut self.config).map_err(|reason| {
                let given = self.given.iter().find(|(given, _)| given.name() == setting.name());
                let origin = given.map_or(&Origin::CommandLine, |(_, origin)| origin);
                let value = setting.get(&self.config);
                let words: Vec<_> = syntax::words(&value).map(Vec::from).collect();
                origin.error(bad_value(setting, &words, reason))
            })?;
        }
        for (setting, origin) in self.given {
            let value = setting.get(&self.config);
            self.config.origins.note(setting.name(), origin, value);
        }
        Ok(self.config)
    }
}

fn expand(base: &Path, pattern: &Path) -> Result<Vec<PathBuf>, BadInclude> {
    let base = PathBuf::from(glob::Pattern::escape(&base.to_string_lossy()));
    let paths = glob::glob(&base.join(pattern).to_string_lossy())?;
    Ok(paths.collect::<Result<_, _>>()?)
}

fn unknown_setting(given: &str, words: &[Vec<u8>]) -> Problem {
    let name = leading_name(given.as_bytes());
    let is_known = Setting::find(name.as_bytes()).is_some() || name.eq_ignore_ascii_case("include");
    if let Some(found) = Lookalike::find_any(given.as_bytes()) {
        Problem::Malformed(found.to_string())
    } else if is_known {
        Problem::Malformed(format!(
            "{name}: only a space may follow the name, unless the file's name ends in .toml"
        ))
    } else if words.is_empty() && !Setting::resembles_one(&name) {
        Problem::StrayWord
    } else if name.is_empty() {
        Problem::Malformed("the line must start with a setting's name, or # for a comment".into())
    } else {
        Problem::UnknownSetting { nearest: Setting::nearest(&name).0, name }
    }
}

fn bad_value(setting: &Setting, words: &[Vec<u8>], mut reason: InvalidValue) -> Problem {
    // As where two lines have run together, or a host is given as a URL with a login.
    let hints_at_secret = |word: &Vec<u8>| {
        let word = String::from_utf8_lossy(word).to_lowercase();
        ["pass", "auth", "@", ">"].iter().any(|hint| word.contains(hint))
    };
    let may_be_secret = matches!(setting.access(), Access::Sensitive | Access::StartOnly)
        || words.iter().any(hints_at_secret);
    if (setting.shape)() != Shape::Lines
        && let Some(found) = Lookalike::find(&words.join(&b' '))
    {
        reason = InvalidValue::new(format!("{reason}; {found}"));
    }
    let subject = if may_be_secret || words.is_empty() {
        setting.name().to_owned()
    } else {
        format!("{} {}", setting.name(), join_words(words))
    };
    Problem::BadValue { subject, reason }
}
