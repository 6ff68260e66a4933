// One instruction of SASS, for sm_75 to sm_89, parsed from nvdisasm's text.
#pragma once
#include <algorithm>
#include <bit>
#include <bitset>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s32 = int32_t;
using s64 = int64_t;
using std::string;
using std::vector;

// clang-format off
#define OPCODES(X) \
    X(MOV) X(IADD3) X(IMAD) X(LEA) X(LOP3) X(PLOP3) X(SHF) X(PRMT) X(SEL) X(IMNMX) X(IABS) X(IDP) \
    X(ISETP) X(POPC) X(FLO) X(BREV) X(SGXT) X(BMSK) X(VABSDIFF4) \
    X(FSEL) X(FSETP) X(DSETP) X(FSET) X(FMNMX) X(FADD) X(FMUL) X(FFMA) X(DADD) X(DMUL) X(DFMA) \
    X(HMNMX2) X(HFMA2) X(HADD2) X(MUFU) X(FCHK) X(I2F) X(I2FP) X(F2I) X(F2IP) X(F2F) X(FRND) \
    X(S2R) X(CS2R) X(S2UR) X(R2UR) X(P2R) X(R2P) X(B2R) X(SHFL) X(VOTE) X(VOTEU) X(REDUX) \
    X(LDC) X(LDG) X(STG) X(LDS) X(STS) X(LDL) X(STL) X(LD) X(ST) X(ATOMS) \
    X(BRA) X(CALL) X(RET) X(EXIT) X(BSSY) X(BSYNC) X(BREAK) X(BAR) X(WARPSYNC) X(BMOV) X(NOP) \
    X(YIELD) X(DEPBAR)

// The suffixes that change what an instruction does, apart from comparisons and sizes.
#define MODIFIERS(X_) \
    X_(X) X_(WIDE) X_(HI) X_(SX32) X_(EX) X_(L) X_(W) X_(SH) X_(AND) X_(OR) X_(ADD) X_(SUM) \
    X_(MIN) X_(MAX) X_(POPC) X_(U8) X_(S8) X_(U16) X_(S16) X_(U32) X_(S32) X_(U64) X_(S64) X_(F32) \
    X_(F64) X_(FTZ) X_(SAT) X_(RELU) X_(MMA) X_(RP) X_(RM) X_(RZ) X_(TRUNC) X_(FLOOR) X_(CEIL) \
    X_(D2) X_(D4) X_(D8) X_(M2) X_(M4) X_(M8) X_(RCP) X_(RCP64H) X_(RSQ) X_(RSQ64H) X_(SQRT) \
    X_(EX2) X_(LG2) X_(B1) X_(B2) X_(B3) X_(UP) X_(DOWN) X_(BFLY) X_(ALL) X_(DIV) X_(CONV) X_(U) \
    X_(CLEAR)
// clang-format on

#define AS_ENUMERATOR(name) name,
#define AS_TEXT(name) #name,
enum Opcode { OPCODES(AS_ENUMERATOR) UNKNOWN };
enum class Mod { MODIFIERS(AS_ENUMERATOR) COUNT };
inline const vector<string> OPCODE_NAMES = {OPCODES(AS_TEXT)};
inline const vector<string> MODIFIER_NAMES = {MODIFIERS(AS_TEXT)};

// A comparison's index has a bit for each outcome that it accepts: <, =, > and unordered.
inline const vector<string> COMPARISONS = {"F",   "LT",  "EQ",  "LE",  "GT",  "NE",  "GE",  "NUM",
                                           "NAN", "LTU", "EQU", "LEU", "GTU", "NEU", "GEU", "T"};
constexpr int EQUAL = 2, UNORDERED = 8;

constexpr int ZERO_REGISTER = 255, ZERO_UNIFORM = 63, TRUE_PREDICATE = 7;
constexpr int SCOREBOARDS = 6, INSTRUCTION_BYTES = 16;

inline int index_in(const vector<string> &names, const string &name) {
    return std::find(names.begin(), names.end(), name) - names.begin();
}

inline bool contains(const string &text, const char *part) { return text.find(part) != text.npos; }

struct Operand {
    enum Kind {
        REGISTER,
        UNIFORM,
        PREDICATE,
        UNIFORM_PREDICATE,
        INTEGER,
        REAL,
        CONSTANT,
        ADDRESS,
        OTHER
    } kind = OTHER;
    string text;
    int index = ZERO_REGISTER;  // of a register, predicate or barrier, or of an address's base
    s64 value = 0;              // an integer, or an address's offset
    double real = 0;
    int byte = 0;  // where the selected part of a register starts
    bool negates = false, inverts = false, is_absolute = false;
    // Of addresses and constants:
    int uniform = ZERO_UNIFORM, bank = 0, scale = 1;
    bool has_narrow_base = false;

    explicit Operand(string word = "PT") : text(word) {
        if (read_number(word)) return;
        for (; strchr("-~!|", word[0]); word.erase(0, 1)) {
            negates |= word[0] == '-';
            inverts |= word[0] == '~' || word[0] == '!';
            is_absolute |= word[0] == '|';
        }
        if (size_t at = word.find(".B"); at != word.npos && word.back() != ']')
            byte = word[at + 2] - '0';
        if (contains(word, ".H1")) byte = 2;

        if (word[0] == '[' || word.starts_with("c[")) read_address(word);
        else if (word[0] == 'R') kind = REGISTER, index = number(word, 1, ZERO_REGISTER);
        else if (word.starts_with("UR")) kind = UNIFORM, index = number(word, 2, ZERO_UNIFORM);
        else if (word[0] == 'P' && word != "PR")
            kind = PREDICATE, index = number(word, 1, TRUE_PREDICATE);
        else if (word.starts_with("UP"))
            kind = UNIFORM_PREDICATE, index = number(word, 2, TRUE_PREDICATE);
        else if (word[0] == 'B') index = atoi(&word[1]);
        else if (word.starts_with("SB")) index = atoi(&word[2]);
    }

    bool is_predicate() const { return kind == PREDICATE || kind == UNIFORM_PREDICATE; }

  private:
    // `fixed` is the number of the register that reads as zero, or the predicate that is true.
    static int number(const string &name, int at, int fixed) {
        return name[at] == 'Z' || name[at] == 'T' ? fixed : atoi(&name[at]);
    }

    bool read_number(const string &word) {
        const bool is_negative = word[0] == '-';
        const string digits = word.substr(is_negative || word[0] == '+');
        if (digits.starts_with("0x")) {
            kind = INTEGER;
            value = strtoull(digits.c_str(), nullptr, 16);
            if (is_negative) value = -value;
        } else if (isdigit(digits[0]) || digits == "INF" || digits.ends_with("NAN")) {
            kind = REAL;
            real = digits.ends_with("NAN") ? NAN : atof(digits.c_str());
            if (is_negative) real = -real;
        }
        return kind != OTHER;
    }

    void read_address(const string &word) {
        kind = word[0] == '[' ? ADDRESS : CONSTANT;
        if (kind == CONSTANT) bank = strtol(&word[2], nullptr, 16);
        const size_t open = word.rfind('[');
        std::stringstream terms(word.substr(open + 1, word.rfind(']') - open - 1));
        for (string term; getline(terms, term, '+');) {
            if (term[0] == 'R') {
                index = number(term, 1, ZERO_REGISTER);
                has_narrow_base = contains(term, ".U32");
                if (size_t at = term.find(".X"); at != term.npos) scale = atoi(&term[at + 2]);
            } else if (term[0] == 'U') uniform = number(term, 2, ZERO_UNIFORM);
            else value = strtoll(term.c_str(), nullptr, 16);
        }
    }
};

struct Instruction {
    string text, name;
    Opcode opcode = UNKNOWN;
    bool is_uniform = false;  // runs once for the warp, on the uniform registers
    int bytes = 4, comparison = 0;
    Operand guard;
    vector<Operand> operands, predicates, values;  // all of them; then sorted by kind
    // The schedule that ptxas wrote: the cycles before the next issue, the scoreboards that this
    // one holds until it has written and read, and a mask of those that it waits for.
    int stall, write_scoreboard, read_scoreboard, awaited;

    // A line holds the control bits, the guard, the name and the operands.
    explicit Instruction(const string &line) : text(line) {
        std::stringstream words(line);
        u32 control;
        string guard_word;
        words >> control >> guard_word >> name;
        stall = control & 15;
        write_scoreboard = control >> 5 & 7;
        read_scoreboard = control >> 8 & 7;
        awaited = control >> 11 & 63;
        guard = Operand(guard_word);
        read_name();
        for (string word; words >> word;) {
            const Operand &operand = operands.emplace_back(word);
            (operand.is_predicate() ? predicates : values).push_back(operand);
        }
    }

    bool has(Mod modifier) const { return modifiers[int(modifier)]; }
    bool stores() const { return opcode == STG || opcode == STS || opcode == STL || opcode == ST; }

    [[noreturn]] void refuse() const { throw std::runtime_error("unknown instruction: " + text); }

  private:
    std::bitset<int(Mod::COUNT) + 1> modifiers;

    void read_name() {
        std::stringstream parts(name);
        string part;
        getline(parts, part, '.');
        is_uniform = part[0] == 'U';
        opcode = Opcode(index_in(OPCODE_NAMES, part.substr(is_uniform)));
        while (getline(parts, part, '.')) {
            modifiers[index_in(MODIFIER_NAMES, part)] = true;
            if (int found = index_in(COMPARISONS, part); found < 16) comparison = found;
            if (part == "64" || part == "128") bytes = stoi(part) / 8;
        }
        if (has(Mod::U8) || has(Mod::S8)) bytes = 1;
        else if (has(Mod::U16) || has(Mod::S16)) bytes = 2;
    }
};
