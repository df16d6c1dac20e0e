/** Templates whose result Go decides. The dot is SAMPLE, and so is `$d`. One to a line. */
export const CORPUS = String.raw`
plain } }} { text é
{{.user}} {{.port}} {{.big}} {{.ratio}} {{.on}} {{.list}} {{.map}} {{.none}} {{.bare}} {{.}}
{{.map.A.deep}} {{$d.map.é}} {{(.map).b}} {{(index .map "A").deep}} {{(secret "x").Data.user}}
a  {{- .user -}}  b {{- " x " }} {{ 1 -}} c {{-3}} {{- -3 -}} {{3   -}}  .
a {{/* note }} */}} b {{- /* note */ -}} c {{/**/}}
{{/* note */ }}
{{ /* note */}}
{{/* note
{{.user
{{}}
{{ "a\n\t\\\"\x41\101\u00e9\U0001F600\xff" }} {{'a'}} {{'\n'}} {{'é'}} {{'\''}} {{'\xff'}}
{{"\q"}}
{{"\'"}}
{{"\ud800"}}
{{"\400"}}
{{'ab'}}
{{''}}
{{"open}}
{{1_000}} {{0x1F}} {{0XE}} {{0b101}} {{0o17}} {{017}} {{-0}} {{+7}} {{9223372036854775807}}
{{1.0}} {{.5}} {{1.}} {{1e3}} {{1e6}} {{123456789.0}} {{1e21}} {{1e-4}} {{1E-5}} {{-0.0}} {{1_0.5}}
{{08}}
{{1__0}}
{{1a}}
{{1e999}}
{{-}}
{{99999999999999999999}}
{{nil}}
{{true}} {{false}} {{print nil}} {{eq nil nil}} {{eq .nothing nil}} {{eq .map nil}}
{{if .zero}}a{{end}}{{if 0}}b{{end}}{{if 0.0}}c{{end}}{{if .empty}}d{{end}}{{if .none}}e{{end}}{{if .bare}}f{{end}}{{if .nothing}}g{{end}}
{{if .off}}a{{else if .empty}}b{{else if .user}}c{{else}}d{{end}}
{{with .empty}}a{{else with .user}}{{.}}{{else}}c{{end}} {{with .off}}a{{else}}{{.user}}{{end}}
{{with .empty}}a{{else if .user}}b{{end}}
{{if .on}}a{{else with .user}}b{{end}}
{{if .on}}a{{else}}b{{else}}c{{end}}
{{if}}a{{end}}
{{if .on}}
{{end}}{{end}}
{{if .on}}{{end .on}}
{{range $k, $v := .map}}{{$k}}={{$v}};{{end}} {{range $v := .list}}{{$v}}{{.}}{{end}} {{range $i, $v := .list}}{{$i}}{{end}}
{{range .none}}a{{else}}{{.user}}{{end}} {{range .nothing}}a{{else}}b{{end}} {{range $x := .none}}{{else}}{{$x}}{{end}}
{{range 3}}{{.}}{{end}} {{range $i := 2}}{{$i}}{{end}} {{range 0}}a{{else}}b{{end}} {{range -1}}a{{end}}
{{range $i, $v := 3}}{{end}}
{{range .user}}{{end}}
{{range .port}}{{end}}
{{range $a, $b, $c := .list}}{{end}}
{{with $a, $b := .list}}{{end}}
{{range 5}}{{if eq . 1}}{{continue}}{{end}}{{with eq . 3}}{{break}}{{end}}{{.}}{{end}}
{{range 2}}a{{range 0}}{{else}}{{break}}{{end}}b{{range 0}}{{else}}{{continue}}{{end}}c{{end}}
{{break}}
{{range 1}}{{else}}{{continue}}{{end}}
{{range 1}}{{break 1}}{{end}}
{{$i := 0}}{{$v := 0}}{{range $i, $v = .list}}{{end}}{{$i}}{{$v}}{{range $v = .map}}{{end}}{{$v}}
{{$x := 1}}{{if true}}{{$x := 2}}{{$x = 3}}{{$x}}{{end}}{{$x}}{{if true}}{{$x = 4}}{{end}}{{$x}}
{{$x:=1}}{{print ($y := 2) $y $x}}
{{$x=1}}
{{$x = 1}}
{{if true}}{{$x := 1}}{{end}}{{$x}}
{{if false}}{{$x := 1}}{{else}}{{$x}}{{end}}
{{block "b" .user}}<{{.}}{{$}}>{{end}}{{template "b" 1}}{{template "b" .list | len}}
{{template "absent"}}
{{template .user}}
{{block "b" 1}}{{$d}}{{end}}
{{block "b"}}{{end}}
{{range 1}}{{block "b" 1}}{{break}}{{end}}{{end}}
{{define "inner"}}{{end}}
{{.user | printf "%s-%s" "a" | len}} {{.user | }} {{1 | and 2}} {{0 | or ""}} {{(1)}}
{{.user | "a"}}
{{.user | .port}}
{{.user 1}}
{{.user.x}}
{{.nothing.x}}
{{.db-host}}
{{"a".b}}
{{print"a"}}
{{print (1}}
{{print 1)}}
{{undefined 1}}
{{constructor}}
{{.constructor | not}}
{{(secret "x").Absent}}
{{and 1 0 (index .list 9)}} {{or 0 "" "x" (index .list 9)}} {{and 1 2}} {{or 0 ""}} {{not 0}} {{not .map}}
{{and}}
{{not 1 2}}
{{eq 1 2 1}} {{eq .port "5432"}} {{ne "a" "b"}} {{lt "Z" "a"}} {{le 1 1}} {{gt 2.5 1.0}} {{ge "é" "z"}} {{lt "\uffff" "😀"}}
{{eq .port 5432}}
{{eq 1 1.0}}
{{eq .list .list}}
{{eq 1}}
{{lt true false}}
{{len .unicode}} {{len .map}} {{len .list}} {{len .port}} {{index .unicode 1}} {{index .map "A" "deep" 0}} {{index .user}}
{{len 1}}
{{index .list 4}}
{{index .list -1}}
{{index .list "a"}}
{{index .map 1}}
{{index .map "absent"}}
{{slice .unicode 1 4}} {{slice .list 1}} {{slice .list 1 2 3}} {{slice .user}} {{slice .user 3}}
{{slice .user 2 1}}
{{slice .user 0 1 2}}
{{call .user}}
{{print 1 2 "a" 3 .port 4 .list .map true nil}} {{println 1 "a" .list}} {{println}} {{print}}
{{html .password .control}} {{js .password .unicode .lines .control}} {{urlquery .password .unicode "~*!()"}}
{{printf "%s %q %+q %#q %#q %x % X %#x %# x" .user .unicode .unicode .user .lines .user .user .user .user}}
{{printf "%5s|%-5s|%05s|%.2s|%5.1q|%.1x|%5s" "é" "é" "é" .unicode .user .user .list}}
{{printf "%d %+d % d %05d %-5d| %.3d %8.3d %x %#X %o %#o %O %b %#b %.0d" 1 2 3 -4 5 6 -7 255 255 8 8 8 5 5 0}}
{{printf "%c %q %+q %U %#U %c %U" 233 233 233 233 233 -1 -1}}
{{printf "%f %.0f %.0f %.2f %e %.1E %g %.3g %G %8.2f|%-8.2f|%+08.2f" 1.5 2.5 3.5 1.005 1234.5 0.00025 1e-7 1234.0 1e30 1.0 1.0 1.0}}
{{printf "%.3g %.10g %.0g %g %.30f %f %.2f %.1f %.0e" 100.0 1e6 15.0 0.0 0.1 1e22 0.004 9.96 0.0}}
{{printf "%t %v %6t %T %T %T %T %T %T %T" true false true 1 1.0 "a" .port .list .map nil}}
{{printf "%v %+v %#v %#v %#v %q %d" .map .list .map .list .port .list .list}}
{{printf "%d %s %t %z %é %d %s" .user 1 1 1 1 .port nil}}
{{printf "%s %s" 1}} {{printf "a" 1 "b" nil}} {{printf "100%% %5% %"}} {{printf "%."}} {{printf "%!"}}
{{printf "%[2]s %[1]s %s" "a" "b"}} {{printf "%[3]s %[0]s %s" "a"}} {{printf "%*d|%*d|%.*f|%[1]*[2]d" 4 1 -4 2 1 1.25}}
{{printf "%*d %.*d" "a" 1 -1 2}} {{printf "%*d"}}
{{printf 1}}
`
  .trim()
  .split('\n');

/** These stand alone. */
export const WHOLE_CORPUS = [
  '',
  '{{define "a"}}A{{.}}{{end}}\n{{define "b"}}{{template "a" .}}B{{end}}{{template "b" 1}}',
  '{{template "a"}}{{define "a"}} {{end}}{{define `a`}}late{{end}}{{define "a"}}\n{{end}}',
  '{{define "a"}}1{{end}}{{define "a"}}2{{end}}',
  '{{define "a"}}{{if .}}{{len .}}{{template "a" slice . 1}}{{end}}{{end}}{{template "a" "abc"}}',
  '{{define "a"}}{{else}}{{end}}',
  '{{define "a"}}',
  '{{$x := 1}}{{define "a"}}{{end}}{{$x}}',
  'a\r\n\t{{-\r\nprint\n`x\r\ny"\\n`\n\t-}}\r\n b\u00a0{{- 1 -}}\f',
  '{{"a\nb"}}',
  '{{.}}',
  '{{.Data.data}}',
  '{{else}}',
];
