"""Comparing language tags (RFC 5646), which manifests also write in ISO 639-2's three letters."""

import re

UNNAMED = "und"

_TAG = re.compile(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{1,8}){0,4}")
_TWO_LETTERS = {
    code: codes[:2]
    for codes in """
        af,afr ar,ara bg,bul bn,ben ca,cat cs,ces,cze cy,cym,wel da,dan de,deu,ger el,ell,gre en,eng
        es,spa et,est eu,eus,baq fa,fas,per fi,fin fr,fra,fre ga,gle gl,glg he,heb,iw hi,hin hr,hrv
        hu,hun id,ind is,isl,ice it,ita ja,jpn ko,kor lt,lit lv,lav ml,mal mr,mar ms,msa,may
        nl,nld,dut no,nor,nb,nob,nn,nno pa,pan pl,pol pt,por ro,ron,rum ru,rus sk,slk,slo sl,slv
        sr,srp sv,swe sw,swa ta,tam te,tel th,tha tl,tgl,fil tr,tur uk,ukr ur,urd vi,vie
        zh,zho,chi,cmn
    """.split()  # noqa: SIM905
    for code in codes.split(",")
}

EXACT, SAME_LANGUAGE, OTHER_LANGUAGE = range(3)


def tag(language: str) -> str:
    """Returns what a video states as a language, if that looks like a tag, and else UNNAMED."""
    stated = language.strip().replace("_", "-")
    return stated if _TAG.fullmatch(stated) else UNNAMED


def distance(wanted: str, offered: str) -> int:
    """EXACT for "pt-BR" and "por_br", SAME_LANGUAGE for "pt-BR" and "pt", else OTHER_LANGUAGE."""
    ours, theirs = subtags(wanted), subtags(offered)
    if ours == theirs:
        return EXACT
    return SAME_LANGUAGE if ours[0] == theirs[0] else OTHER_LANGUAGE


def subtags(text: str) -> list[str]:
    """Returns ["pt", "br"] for "pt-BR" and for "por_br"."""
    language, *rest = text.strip().lower().replace("_", "-").split("-")
    return [_TWO_LETTERS.get(language, language), *rest]
