//! Parameter-set and age indices inside names. An index matches whole parts of a name only, so
//! `yr` is in `s_yr` and `s.yr` but not in `dryrate`.

use crate::syntax::Name;

/// An index and the levels that it takes.
#[derive(Clone, Debug, PartialEq)]
pub struct Index {
    pub name: Name,
    pub levels: Vec<Name>,
}

/// A level for each of some indices.
pub type Assignment = Vec<(Name, Name)>;

fn starts_part(name: &str, at: usize, part: &str) -> bool {
    let is_boundary = |c: Option<char>| !c.is_some_and(char::is_alphanumeric);
    !part.is_empty()
        && name[at..].starts_with(part)
        && is_boundary(name[..at].chars().next_back())
        && is_boundary(name[at + part.len()..].chars().next())
}

pub(super) fn find_part(name: &str, part: &str) -> Option<usize> {
    name.char_indices().map(|(at, _)| at).find(|&at| starts_part(name, at, part))
}

pub fn has_part(name: &str, part: &str) -> bool {
    find_part(name, part).is_some()
}

/// `name` without `part` and the separator before it.
fn without_part(name: &str, part: &str) -> String {
    match find_part(name, part) {
        Some(at) if at > 0 => format!("{}{}", name[..at].trim_end_matches(['_', '.']), &name[at + part.len()..]),
        _ => name.to_owned(),
    }
}

/// `name` without any of the `indices`. Of two that overlap, as `max_age` and `age` do, the longer must come first.
pub fn without_parts(name: &str, indices: &[Name]) -> String {
    indices.iter().fold(name.to_owned(), |name, index| without_part(&name, index))
}

/// `name` with each index replaced by its level. The longest index wins, so `max_age` is not `age`.
pub fn substitute(name: &Name, assignment: &[(Name, Name)]) -> Name {
    if !assignment.iter().any(|(index, _)| name.contains(&**index)) {
        return name.clone();
    }
    let mut result = String::new();
    let mut at = 0;
    while let Some(next) = name[at..].chars().next() {
        let matches = assignment.iter().filter(|(index, _)| starts_part(name, at, index));
        if let Some((index, level)) = matches.max_by_key(|(index, _)| index.len()) {
            result.push_str(level);
            at += index.len();
        } else {
            result.push(next);
            at += next.len_utf8();
        }
    }
    result.into()
}

/// Every combination of levels, the first index varying fastest.
pub fn combinations(indices: &[Index]) -> Vec<Assignment> {
    indices.iter().fold(vec![Vec::new()], |earlier, index| {
        let extend = |level: &Name, assignment: &Assignment| {
            assignment.iter().cloned().chain([(index.name.clone(), level.clone())]).collect()
        };
        index.levels.iter().flat_map(|level| earlier.iter().map(move |assignment| extend(level, assignment))).collect()
    })
}

pub fn level_of<'a>(assignment: &'a [(Name, Name)], index: &str) -> Option<&'a Name> {
    assignment.iter().find(|(name, _)| &**name == index).map(|(_, level)| level)
}

/// The levels of `indices`, joined as in `A_1`.
pub fn label(assignment: &[(Name, Name)], indices: &[Index]) -> Name {
    let levels: Vec<&str> =
        indices.iter().filter_map(|index| level_of(assignment, &index.name)).map(|l| &**l).collect();
    levels.join("_").into()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(name: &str) -> String {
        let pairs = [("yr", "1"), ("age", "3"), ("max_age", "9"), ("site", "yr")];
        substitute(&name.into(), &pairs.map(|(index, level)| (index.into(), level.into()))).to_string()
    }

    #[test]
    fn replaces_whole_parts_once() {
        assert_eq!(expand("dryrate_yr"), "dryrate_1");
        assert_eq!(expand("s.yr_age"), "s.1_3");
        assert_eq!(expand("average"), "average");
        assert_eq!(expand("s_max_age"), "s_9");
        assert_eq!(expand("größe_site"), "größe_yr");
    }

    #[test]
    fn first_index_varies_fastest() {
        let index =
            |name: &str, levels: [&str; 2]| Index { name: name.into(), levels: levels.map(Name::from).to_vec() };
        let indices = [index("site", ["A", "B"]), index("yr", ["1", "2"])];
        let labels: Vec<_> = combinations(&indices).iter().map(|a| label(a, &indices).to_string()).collect();
        assert_eq!(labels, ["A_1", "B_1", "A_2", "B_2"]);
    }
}
